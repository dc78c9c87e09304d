package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// damageReport has the fields of engine.CorruptError.
type damageReport struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Reason string `json:"reason"`
}

func damageReports(damage []*engine.CorruptError) []damageReport {
	reports := []damageReport{}
	for _, d := range damage {
		reports = append(reports, damageReport(*d))
	}
	return reports
}

type verifyReport struct {
	Sound        bool           `json:"sound"`
	Tables       int64          `json:"tables"`
	TableBytes   int64          `json:"table_bytes"`
	TableEntries int64          `json:"table_entries"`
	ValueFiles   int64          `json:"value_files"`
	ValueBytes   int64          `json:"value_bytes"`
	LogWrites    int64          `json:"log_writes"`
	TornTail     *damageReport  `json:"torn_tail,omitempty"`
	Damage       []damageReport `json:"damage"`
}

func verifyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "verify DIR",
		Short: "Check every byte of a store",
		Long: `Read a whole store, large values included. Check its checksums, the order of
its keys, and that every key passes its table's filters. It changes nothing, and
exits with 1 if the store is damaged. The store may be in use.`,
		Example:           "  tamis verify db",
		Args:              argCount(1, 1),
		ValidArgsFunction: completeStore,
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := storedSettings(args[0]); errors.Is(err, engine.ErrNoStore) {
				return err
			}
			progress := term.NewProgress(a.stderr, "verifying", 0)
			r, err := engine.Verify(cmd.Context(), args[0])
			if progress.Done(); err != nil && len(r.Damage) == 0 {
				return err
			}
			report := verifyReport{
				err == nil, r.Tables, r.TableBytes, r.TableEntries, r.ValueFiles, r.ValueBytes,
				r.LogWrites, (*damageReport)(r.TornTail), damageReports(r.Damage),
			}
			if !a.json {
				a.printVerified(args[0], report)
			} else if err := a.printJSON(report); err != nil {
				return err
			}
			return answer(report.Sound)
		},
	}
}

func (a *app) printVerified(dir string, r verifyReport) {
	a.printDamage(r.Damage)
	if r.TornTail != nil {
		a.printf("%s ends in incomplete writes from offset %d, which is normal after a crash, or beside a writer.\n", term.Escape([]byte(r.TornTail.File)), r.TornTail.Offset)
	}
	var values string
	if r.ValueFiles > 0 {
		values = fmt.Sprintf(", %s (%s)", term.Plural(r.ValueFiles, "value file"), term.Bytes(r.ValueBytes))
	}
	a.printf("Checked and sound: %s (%s)%s and %s.\n", term.Plural(r.Tables, "table"), term.Bytes(r.TableBytes), values, term.Plural(r.LogWrites, "logged write"))
	if r.Sound {
		a.printf("No damage.\n")
	} else {
		a.printf("%s. To salvage the rest: tamis repair %s NEW-DIR\n", term.Plural(int64(len(r.Damage)), "damaged file"), term.Escape([]byte(dir)))
	}
}

func (a *app) printDamage(damage []damageReport) {
	for _, d := range damage {
		a.printf("%s, offset %d: %s\n", term.Escape([]byte(d.File)), d.Offset, term.Escape([]byte(d.Reason)))
	}
}
