package main

import (
	"encoding/hex"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

type repairReport struct {
	Store   string          `json:"store"`
	Keys    int64           `json:"keys"`
	Damage  []damageReport  `json:"damage"`
	Suspect []suspectReport `json:"suspect"`
}

// suspectReport names its bounds after the flags of scan and delete.
type suspectReport struct {
	From   string  `json:"from_hex"`
	To     *string `json:"to_hex"` // null is unbounded
	File   string  `json:"file"`
	Reason string  `json:"reason"`
}

func repairCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "repair DIR NEW-DIR",
		Short: "Salvage a damaged store into a new one",
		Long: `Copy all that can be read of a store into a new or empty directory, and leave
the original as it is. It lists the ranges in which a key may be missing, have
an older value, or be back after its deletion. Every other key is exact.
A damaged value file costs only the keys whose values it spoils. No writer may
have the store open.`,
		Example: "  tamis repair db db-repaired",
		Args:    argCount(2, 2),
	}
	spelling := addSpellingFlags(cmd, false)

	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if _, err := storedSettings(args[0]); errors.Is(err, engine.ErrNoStore) {
			return err
		}
		progress := term.NewProgress(a.stderr, "repairing", 0)
		r, err := engine.Repair(cmd.Context(), args[0], args[1])
		if progress.Done(); err != nil {
			return err
		}
		if !a.json {
			a.printRepaired(args[1], r, spelling.keysInHex())
			return nil
		}
		report := repairReport{args[1], r.Keys, damageReports(r.Damage), []suspectReport{}}
		for _, s := range r.Suspect {
			suspect := suspectReport{From: hex.EncodeToString(s.Start), File: s.File, Reason: s.Reason}
			if s.End != nil {
				to := hex.EncodeToString(s.End)
				suspect.To = &to
			}
			report.Suspect = append(report.Suspect, suspect)
		}
		return a.printJSON(report)
	}
	return cmd
}

func (a *app) printRepaired(dir string, r engine.RepairReport, hexKeys bool) {
	a.printDamage(damageReports(r.Damage))
	a.printf("Wrote the store %s, with %s.\n", term.Escape([]byte(dir)), term.Plural(r.Keys, "key"))
	if len(r.Suspect) == 0 {
		a.printf("No key is lost or stale.\n")
		return
	}
	a.printf("Keys in these ranges may be lost, stale, or back after their deletion:\n\n")
	rows := []string{cells("from", "up to", "cause")}
	for _, s := range r.Suspect {
		from, to := "(the start)", "(the end)"
		if len(s.Start) > 0 {
			from = string(appendShown(nil, s.Start, hexKeys))
		}
		if s.End != nil {
			to = string(appendShown(nil, s.End, hexKeys))
		}
		rows = append(rows, cells(from, to, term.Escape([]byte(s.File))+": "+term.Escape([]byte(s.Reason))))
	}
	a.printTable(rows...)
}
