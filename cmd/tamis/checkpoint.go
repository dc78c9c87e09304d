package main

import (
	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func checkpointCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "checkpoint DIR NEW-DIR",
		Short: "Make a copy that is a store of its own",
		Long: `Make a consistent copy of a store in a new or empty directory.
On the same file system its tables are hard links, which take no time or space.`,
		Example: "  tamis checkpoint db db-before-upgrade",
		Args:    argCount(2, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			progress := term.NewProgress(a.stderr, "copying", 0)
			err := readStore(args[0], func(db *engine.DB) error { return db.Checkpoint(args[1]) })
			progress.Done()
			if err != nil {
				return err
			}
			return a.result(map[string]string{"store": args[1]}, "Wrote the checkpoint %s.\n", term.Escape([]byte(args[1])))
		},
	}
}
