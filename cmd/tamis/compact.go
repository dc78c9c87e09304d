package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func compactCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compact DIR",
		Short: "Merge the tables, reclaim space and rebuild filters",
		Long: `Merge the store's tables, drop what is deleted, overwritten or expired, and
bring every table in the range to the store's filter settings.`,
		Example: `  tamis compact db
  tamis compact db --filter ribbon --bits-per-key 12
  tamis compact db --prefix session:`,
		Args:              argCount(1, 1),
		ValidArgsFunction: completeStore,
	}
	keyRange, spelling, settings := addRangeFlags(cmd), addSpellingFlags(cmd, false), addSettingFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		start, end, err := keyRange.span(spelling)
		if err != nil {
			return err
		}
		opts, err := settings.options(args[0], false)
		if err != nil {
			return err
		}
		var before, after engine.Stats
		err = a.writeStore(cmd.Context(), args[0], opts, func(db *engine.DB) error {
			progress := term.NewProgress(a.stderr, "compacting", 0)
			defer progress.Done()
			before = db.Stats()
			if err := db.Compact(cmd.Context(), start, end); err != nil {
				return err
			}
			err := db.WaitIdle(cmd.Context())
			after = db.Stats()
			return err
		})
		if err != nil {
			return err
		}
		var values string
		if before.ValueFiles+after.ValueFiles > 0 {
			values = fmt.Sprintf("Value files took %s, and now take %s.\n", term.Bytes(before.ValueBytes), term.Bytes(after.ValueBytes))
		}
		return a.result(map[string]int64{
			"tables_before": before.Tables, "table_bytes_before": before.TableBytes,
			"tables": after.Tables, "table_bytes": after.TableBytes,
			"value_bytes_before": before.ValueBytes, "value_bytes": after.ValueBytes,
		}, "Compacted %s of %s into %s of %s.\n%s",
			term.Plural(before.Tables, "table"), term.Bytes(before.TableBytes),
			term.Plural(after.Tables, "table"), term.Bytes(after.TableBytes), values)
	}
	return cmd
}
