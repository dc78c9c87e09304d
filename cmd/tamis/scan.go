package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func scanCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan DIR",
		Short: "List keys and values in order",
		Long: `List keys and values in order, one pair a line with a tab between them.
Control characters, backslashes and bytes that are not text are shown as
escapes. For a file that can be read back, use export.`,
		Example: `  tamis scan db --prefix user: --limit 20
  tamis scan db --from a --to m --reverse --keys-only
  tamis scan db --count`,
		Args:              argCount(1, 1),
		ValidArgsFunction: completeStore,
	}
	keyRange, spelling := addRangeFlags(cmd), addSpellingFlags(cmd, true)
	var w walk
	cmd.Flags().BoolVar(&w.reverse, "reverse", false, "start at the largest key")
	cmd.Flags().Uint64Var(&w.limit, "limit", 0, "stop after `n` keys; 0 is no limit")
	keysOnly := cmd.Flags().Bool("keys-only", false, "leave out the values, and read no value file")
	onlyCount := cmd.Flags().Bool("count", false, "print only the number of keys")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if w.bounds, err = keyRange.bounds(spelling); err != nil {
			return err
		}
		w.bounds.KeysOnly = *keysOnly || *onlyCount
		var line []byte
		show := func(rec records.Record) error {
			switch {
			case *onlyCount:
				return nil
			case a.json:
				line = spelling.appendJSON(line[:0], rec, *keysOnly)
			default:
				line = appendShown(line[:0], rec.Key, spelling.keysInHex())
				if !*keysOnly {
					line = appendShown(append(line, '\t'), rec.Value, spelling.hex)
				}
			}
			line = append(line, '\n')
			_, err := a.out.Write(line)
			return err
		}
		return readStore(args[0], func(db *engine.DB) error {
			n, err := w.each(cmd.Context(), db, show)
			if err != nil || !*onlyCount {
				return err
			}
			return a.result(map[string]int64{"count": n}, "%d\n", n)
		})
	}
	return cmd
}

// A walk is a pass over some of a store's keys.
type walk struct {
	bounds  *engine.IterOptions
	reverse bool
	limit   uint64 // 0 is none
}

// each calls visit for each record, and returns how many it accepted.
func (w walk) each(ctx context.Context, db *engine.DB, visit func(records.Record) error) (n int64, err error) {
	it, err := db.NewIterator(w.bounds)
	if err != nil {
		return 0, err
	}
	defer it.Close()
	first, next := it.First, it.Next
	if w.reverse {
		first, next = it.Last, it.Prev
	}
	for ok := first(); ok; ok = next() {
		if err := ctx.Err(); err != nil {
			return n, err
		}
		if err := visit(records.Record{Key: it.Key(), Value: it.Value(), Expires: it.Expires()}); err != nil {
			return n, err
		}
		if n++; uint64(n) == w.limit {
			break
		}
	}
	return n, it.Err()
}

// withProgress is each, with a progress bar on screen.
func (w walk) withProgress(ctx context.Context, db *engine.DB, screen io.Writer, label string, visit func(records.Record) error) (int64, error) {
	var total int64
	if b := w.bounds; b.Prefix == nil && b.Lower == nil && b.Upper == nil {
		total = db.Stats().TableEntries
	}
	progress := term.NewProgress(screen, label, total)
	defer progress.Done()
	return w.each(ctx, db, func(rec records.Record) error {
		progress.Add(1)
		return visit(rec)
	})
}
