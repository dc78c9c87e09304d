package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/catalog"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func filterBuildCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "build [FILE | DIR] -o FILTER",
		Short: "Build a filter of the keys in a file or a store",
		Long: `Build a filter of the keys in FILE, in standard input, or in the store DIR.
The file may be of any format that import reads. FILTER is replaced only if it
is a filter already.

The kinds, whose sizes tamis filter size compares:
` + describeKinds(),
		Example: `  tamis filter build keys.txt -o keys.filter
  tamis filter build users.csv --key email --kind ribbon --rate 0.1% -o users.filter
  tamis filter build db --prefix user: -o users.filter`,
		Args: argCount(0, 1),
	}
	var spec catalog.Spec
	flags := cmd.Flags()
	output := flags.StringP("output", "o", "", "the `file` to write")
	flags.StringVar(&spec.Kind, "kind", "bloom", "the filter's `kind`: "+strings.Join(catalog.Names(), ", "))
	flags.Var((*rate)(&spec.Rate), "rate", "the false-positive rate, such as 0.001 or 0.1% (default 1%)")
	flags.Float64Var(&spec.BitsPerKey, "bits-per-key", 0, "the size in `bits` per key, in place of a rate")
	flags.Uint64Var(&spec.Salt, "salt", 0, "filters that differ in this `number` let different absent keys pass")
	hasher, rows, keyRange := addSecretFlag(cmd), addRowFlags(cmd), addRangeFlags(cmd)
	completeWith(cmd, "kind", catalog.Names()...)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source, err := a.fileArg(cmd, args, 0)
		if err != nil {
			return err
		}
		info, err := os.Stat(source)
		if err != nil && source != "-" {
			return err
		}
		fromStore := source != "-" && info.IsDir()
		switch old, err := os.Stat(*output); {
		case *output == "" || a.isStdout(*output):
			return usageError(cmd, "name the filter's file with -o")
		case err == nil && os.SameFile(info, old):
			return usageError(cmd, "the filter would replace its own keys; name another file with -o")
		case keyRange.given() && !fromStore:
			return usageError(cmd, "--prefix, --from and --to are for a store, not a file")
		case fromStore && (rows.skipBad || rows.opts != records.Options{Hex: rows.opts.Hex}):
			return usageError(cmd, source+" is a store; --key, --format and the other flags that describe a file do not apply")
		case flags.Changed("bits-per-key") && spec.BitsPerKey == 0:
			return usageError(cmd, "--bits-per-key must be more than 0")
		}
		if err := checkReplaceable(*output); err != nil {
			return err
		}
		if spec.Hasher, err = hasher(); err != nil {
			return err
		}
		// A mistake in the flags should not wait for the keys to be read.
		if err := catalog.Check(spec); err != nil {
			return err
		}
		var hashes []uint64
		var firstStored string
		add := func(rec records.Record) error {
			if fromStore && len(hashes) == 0 {
				firstStored = fmt.Sprintf("%s: the first key is %s", term.Name(source), records.QuoteKey(rec.Key, rows.opts.Hex))
			}
			hashes = append(hashes, spec.Hasher.Sum64(rec.Key))
			return nil
		}
		if fromStore {
			err = a.eachStoredKey(cmd.Context(), source, keyRange, &spelling{hex: rows.opts.Hex}, add)
		} else {
			err = rows.each(cmd.Context(), a, source, "reading", add)
		}
		if err != nil {
			return err
		}
		if err := a.writeFilter(cmd.Context(), *output, spec, hashes); err != nil {
			return err
		}
		a.tellLast(cmp.Or(rows.firstKey, firstStored))
		return nil
	}
	return cmd
}

// checkReplaceable refuses a path that holds anything but a filter, which is
// likely the user's keys in the wrong argument. An empty file, as mktemp makes,
// has nothing to lose.
func checkReplaceable(path string) error {
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return fmt.Errorf("%s is a directory; name the filter's file with -o", path)
	case err != nil || !info.Mode().IsRegular() || info.Size() == 0:
		return nil // writeFile reports what it cannot write
	}
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("cannot tell whether %s is a filter, so it is not replaced: %w", path, withoutPath(err))
	}
	defer f.Close()
	// Every version of the format ends with this mark and a checksum. Looking no
	// further spares reading a huge file, and lets a damaged filter be rebuilt.
	const mark, checksumBytes = "TMF", 4
	var tail [len(mark) + checksumBytes]byte
	if _, err := f.ReadAt(tail[:], info.Size()-int64(len(tail))); err != nil || string(tail[:len(mark)]) != mark {
		return fmt.Errorf("%s exists and is not a filter, so it is not replaced; name another file with -o, or delete it first", path)
	}
	return nil
}

func describeKinds() string {
	var lines []string
	for _, kind := range catalog.Kinds() {
		lines = append(lines, fmt.Sprintf("  %-9s %s", kind.Name, kind.Summary))
	}
	return strings.Join(lines, "\n")
}

func (a *app) eachStoredKey(ctx context.Context, dir string, keyRange *rangeFlags, s *spelling, visit func(records.Record) error) error {
	bounds, err := keyRange.bounds(s)
	if err != nil {
		return err
	}
	bounds.KeysOnly = true
	return readStore(dir, func(db *engine.DB) error {
		_, err := walk{bounds: bounds}.withProgress(ctx, db, a.stderr, "reading", visit)
		return err
	})
}

func (a *app) writeFilter(ctx context.Context, path string, spec catalog.Spec, hashes []uint64) error {
	progress := term.NewProgress(a.stderr, "building", 0)
	data, err := catalog.Build(spec, catalog.Distinct(hashes))
	progress.Done()
	if err != nil {
		return err
	}
	if len(hashes) == 0 {
		a.tell("there are no keys, so the filter says no to everything")
	}
	info, err := catalog.Describe(data)
	if err != nil {
		return err
	}
	err = writeFile(path, 0o666, func(w io.Writer) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		_, err := w.Write(data)
		return err
	})
	if err != nil {
		return err
	}
	return a.printFilterInfo(info)
}
