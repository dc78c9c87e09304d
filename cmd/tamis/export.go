package main

import (
	"cmp"
	"compress/gzip"
	"context"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func exportCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export DIR [FILE]",
		Short: "Write keys and values to a file",
		Long: `Write keys and values to FILE, or to standard output, in a form that import
reads back unchanged. JSON Lines, the default, carries any bytes and expiry
times. Another format stops at the first record that it cannot carry. A FILE
that ends in .gz is compressed.`,
		Example: `  tamis export db backup.jsonl.gz
  tamis export db users.csv --prefix user: --spreadsheet
  tamis export db --format lines --keys-only
  tamis export db --format ldb | ldb --db=rocks load --hex --create_if_missing`,
		Args: argCount(1, 2),
	}
	var opts records.WriterOptions
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(&opts.Format, "format", "jsonl, csv, tsv, lines or ldb (default: by the file's name, or jsonl)")
	flags.BoolVar(&opts.KeysOnly, "keys-only", false, "leave out values and expiry times")
	flags.BoolVar(&opts.DropExpiry, "drop-expiry", false, "leave out expiry times")
	flags.BoolVar(&opts.Spreadsheet, "spreadsheet", false, "put ' before each cell that a spreadsheet would run as a formula")
	flags.BoolVar(&opts.Raw, "raw", false, "write bytes that are not text as they are, for import --raw")
	flags.BoolVar(&opts.Hex, "hex", false, "write keys and values in hexadecimal, and take the range so")
	keyRange := addRangeFlags(cmd)
	completeWith(cmd, "format", records.FormatNames()...)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		bounds, err := keyRange.bounds(&spelling{hex: opts.Hex})
		if err != nil {
			return err
		}
		path := "-"
		if len(args) == 2 {
			path = args[1]
		}
		opts.Format = cmp.Or(opts.Format, records.FormatOf(path), records.JSONL)
		toStdout := a.isStdout(path)
		if toStdout && a.json && opts.Format != records.JSONL {
			return usageError(cmd, "--json and --format "+opts.Format.String()+" both claim standard output; name a FILE")
		}
		return readStore(args[0], func(db *engine.DB) error {
			e := exporter{app: a, db: db, bounds: bounds, opts: opts}
			if toStdout {
				return e.writeTo(cmd.Context(), a.out, a.toFile())
			}
			if err := e.writeFile(cmd.Context(), path); err != nil {
				return err
			}
			return a.result(map[string]int64{"keys": e.keys}, "Exported %s as %s.\n", term.Plural(e.keys, "key"), opts.Format)
		})
	}
	return cmd
}

type exporter struct {
	app    *app
	db     *engine.DB
	bounds *engine.IterOptions
	opts   records.WriterOptions
	keys   int64
}

func (e *exporter) writeFile(ctx context.Context, path string) error {
	return writeFile(path, func(w io.Writer) error {
		if !strings.HasSuffix(strings.ToLower(path), ".gz") {
			return e.writeTo(ctx, w, true)
		}
		zipped := gzip.NewWriter(w)
		return cmp.Or(e.writeTo(ctx, zipped, true), zipped.Close())
	})
}

func (e *exporter) writeTo(ctx context.Context, out io.Writer, showProgress bool) error {
	w, err := records.NewWriter(out, e.opts)
	if err != nil {
		return err
	}
	e.keys, err = walk{bounds: e.bounds}.withProgress(ctx, e.db, e.app.progressOutput(showProgress), "exporting", w.Write)
	if err == nil {
		err = e.app.flush()
	}
	if !isClosedPipe(err) {
		e.app.tellAll(w.Notes())
	}
	return err
}
