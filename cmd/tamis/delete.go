package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
)

func deleteCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete DIR [KEY...]",
		Short: "Delete keys, a range or a prefix",
		Long:  "Delete keys, a range or a prefix, all at once. A key that is absent is no error.",
		Example: `  tamis delete db alice bob
  tamis delete db --prefix session:
  tamis delete db --from log:2023 --to log:2024`,
		Args:              argCount(1, -1),
		ValidArgsFunction: completeStore,
	}
	keyRange := addRangeFlags(cmd)
	all := cmd.Flags().Bool("all", false, "delete every key")
	spelling, settings := addSpellingFlags(cmd, false), addSettingFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		keys, err := spelling.keys(args[1:])
		if err != nil {
			return err
		}
		start, end, err := keyRange.span(spelling)
		switch {
		case err != nil:
			return err
		case countTrue(len(keys) > 0, keyRange.given(), *all) != 1:
			return usageError(cmd, "give one of: keys, --prefix, --from and --to, or --all")
		case keyRange.given() && (start != nil && len(start) == 0 || end != nil && len(end) == 0):
			// An unset shell variable must not empty the store.
			return errors.New("--prefix, --from and --to must not be empty here; --all deletes every key")
		}
		opts, err := settings.options(args[0], false)
		if err != nil {
			return err
		}
		err = a.writeStore(cmd.Context(), args[0], opts, func(db *engine.DB) error {
			if len(keys) == 0 {
				return db.DeleteRange(start, end)
			}
			batch := db.NewBatch()
			for _, key := range keys {
				if err := batch.Delete(key); err != nil {
					return err
				}
			}
			return batch.Commit()
		})
		if err != nil {
			return err
		}
		return a.result(struct{}{}, "")
	}
	return cmd
}

func countTrue(conditions ...bool) (n int) {
	for _, c := range conditions {
		if c {
			n++
		}
	}
	return n
}
