package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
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
		bounds.KeysOnly = opts.KeysOnly
		path := "-"
		if len(args) == 2 {
			path = args[1]
		}
		chosen := opts.Format != records.Auto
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
			defer a.tellLast(misleadingName(path, opts.Format, chosen))
			return a.result(map[string]int64{"keys": e.keys}, "Exported %s as %s.\n", term.Plural(e.keys, "key"), opts.Format)
		})
	}
	return cmd
}

var (
	workbookExtensions = []string{".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers"}
	archiveExtensions  = []string{".zip", ".zst", ".xz", ".bz2", ".lz4", ".7z", ".tar", ".tgz"}
	foreignExtensions  = []string{".parquet", ".avro", ".arrow", ".sql", ".sqlite", ".db", ".xml", ".yaml", ".yml", ".toml", ".html", ".pdf"}
)

// misleadingName returns a note if a file's name promises something other than
// the format that it was written in, or "". chosen says that --format was given.
func misleadingName(path string, format records.Format, chosen bool) string {
	ext := filepath.Ext(strings.TrimSuffix(strings.ToLower(path), ".gz"))
	var advice string
	switch named := records.FormatOf(path); {
	case slices.Contains(workbookExtensions, ext):
		advice = "for a spreadsheet, export to a .csv file with --spreadsheet"
	case slices.Contains(archiveExtensions, ext):
		advice = "only a name that ends in .gz is compressed"
	case ext == ".json" && format == records.JSONL:
		return term.Name(path) + " holds jsonl, one object a line; for one JSON array, pass it through jq -s"
	case named != records.Auto && named != format:
		advice = "import it with --format " + format.String()
	case slices.Contains(foreignExtensions, ext) || ext != "" && named == records.Auto && !chosen:
		advice = "the formats that --format can choose are " + strings.Join(records.FormatNames(), ", ")
	default:
		return ""
	}
	return fmt.Sprintf("%s holds %s, not %s; %s", term.Name(path), format, term.Name(ext[1:]), advice)
}

type exporter struct {
	app    *app
	db     *engine.DB
	bounds *engine.IterOptions
	opts   records.WriterOptions
	keys   int64
}

func (e *exporter) writeFile(ctx context.Context, path string) error {
	return writeFile(path, 0o666, zippedIfNamed(path, func(w io.Writer) error { return e.writeTo(ctx, w, true) }))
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
