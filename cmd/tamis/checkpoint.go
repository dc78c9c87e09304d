package main

import (
	"context"

	"github.com/spf13/cobra"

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
		RunE: func(cmd *cobra.Command, args []string) error {
			db, err := openForReading(args[0])
			if err != nil {
				return err
			}
			progress := term.NewProgress(a.stderr, "copying", 0)
			err = checkpointAndClose(cmd.Context(), db, args[1])
			progress.Done()
			if err != nil {
				return err
			}
			return a.result(map[string]string{"store": args[1]}, "Wrote the checkpoint %s.\n", term.Escape([]byte(args[1])))
		},
	}
}

// A checkpointer is the part of engine.DB that a checkpoint needs.
type checkpointer interface {
	Checkpoint(dir string) error
	Close() error
}

// checkpointAndClose closes db early if ctx ends. That cancels the checkpoint,
// which then removes what it made.
func checkpointAndClose(ctx context.Context, db checkpointer, dir string) error {
	if err := ctx.Err(); err != nil {
		return worseOf(err, db.Close())
	}
	closed := make(chan error, 1)
	stop := context.AfterFunc(ctx, func() { closed <- db.Close() })
	err := db.Checkpoint(dir)
	if stop() {
		return worseOf(err, db.Close())
	}
	if err != nil {
		err = ctx.Err()
	}
	return worseOf(err, <-closed)
}
