package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/catalog"
	"github.com/tamisdb/tamis/internal/cli/records"
)

func filterCheckCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILTER [FILE]",
		Short: "Pass on the lines whose key may be in a filter, as grep does",
		Long: `Print the lines of FILE, or of standard input, whose key may be in the filter;
with -v, those whose key is certainly not. A table keeps its header. Exit with 1
if no line is printed.`,
		Example: `  tamis filter check keys.filter candidates.txt
  tamis filter check users.filter signups.csv --key email -v > new.csv
  echo alice | tamis filter check keys.filter`,
		Args: argCount(1, 2),
	}
	absent := cmd.Flags().BoolP("absent", "v", false, `pass on the "no" lines instead`)
	onlyCount := cmd.Flags().BoolP("count", "c", false, "print only the number of lines")
	hasher, rows := addSecretFlag(cmd), addRowFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := a.fileArg(cmd, args, 1)
		if err != nil {
			return err
		}
		h, err := hasher()
		if err != nil {
			return err
		}
		f, err := loadFilter(args[0], h)
		if err != nil {
			return err
		}
		// In a pipeline, an answer must not wait for the next question.
		rows.opts.Streaming, rows.beforeWait = true, a.flush
		if !*onlyCount && !a.json {
			rows.onHeader = func(text []byte) { a.printf("%s\n", text) }
		}
		var passed int64
		var rowPassed bool
		var object []byte
		spelling := &spelling{hex: rows.opts.Hex}
		err = rows.each(cmd.Context(), a, path, "", func(rec records.Record) error {
			// A row of several keys passes once, if any of them does.
			if rowPassed = rowPassed && rec.SameRow; rowPassed || f.MayContain(rec.Key) == *absent {
				return nil
			}
			rowPassed = true
			if passed++; *onlyCount {
				return nil
			}
			if a.json {
				object = spelling.appendJSON(object[:0], rec, true)
				rec.Text = fmt.Appendf(object[:len(object)-1], `,"line":%d}`, rec.Line)
			}
			_, _ = a.out.Write(rec.Text) // the next write repeats any error
			return a.out.WriteByte('\n')
		})
		if err == nil && *onlyCount {
			err = a.result(map[string]int64{"count": passed}, "%d\n", passed)
		}
		return cmp.Or(err, answer(passed > 0))
	}
	return cmd
}

func loadFilter(path string, h filter.Hasher) (catalog.Filter, error) {
	data, info, err := readFilterFile(path)
	if err != nil {
		return nil, err
	}
	f, err := catalog.Load(data, h)
	switch {
	case err == nil:
		return f, nil
	case !errors.Is(err, filter.ErrWrongHasher):
		return nil, fmt.Errorf("%s: %w", path, err)
	case info.Keyed:
		return nil, fmt.Errorf("%s was built under a secret; give the same one with --secret-file", path)
	}
	return nil, fmt.Errorf("%s was built without a secret; leave out --secret-file", path)
}
