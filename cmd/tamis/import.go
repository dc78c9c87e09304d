package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/extsort"
	"github.com/tamisdb/tamis/internal/cli/records"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

const (
	defaultSortMemory = 64 << 20
	minSortMemory     = 1 << 20
)

type importSummary struct {
	Rows     int64 `json:"rows"` // the good ones
	Keys     int64 `json:"keys"`
	Repeated int64 `json:"repeated"` // rows that a later row replaced
	Skipped  int64 `json:"skipped"`
}

// An importer sorts rows into tables beside the store, and opens the store for
// writing only to ingest them. Until then nothing can change it.
type importer struct {
	app     *app
	rows    *rowReader
	memory  term.Size
	tempDir string
	ttl     lifetime
	longest int // of the values read
}

func importCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import DIR [FILE]",
		Short: "Load keys and values from a file",
		Long: `Load keys and values from FILE, or from standard input, and create the store if
there is none. The file may be a list of keys, a table, JSON Lines, a JSON array
or the output of RocksDB's ldb dump --hex. It may be gzipped, unsorted and
larger than memory. For a repeated key the last row wins.

All rows enter the store at once, at the end: a bad row or Ctrl-C leaves it as
it was.`,
		Example: `  tamis import db words.txt
  tamis import db users.csv --key id --value email
  tamis import db events.jsonl.gz --key id --whole-row --ttl 30d
  tamis import db hosts.txt --delimiter blanks --comment '#' --key 2-
  ldb --db=rocks dump --hex | tamis import db --format ldb`,
		Args: argCount(1, 2),
	}
	im := importer{app: a, rows: addRowFlags(cmd), memory: defaultSortMemory}
	im.rows.opts.Values = true
	im.rows.opts.AddValueFlags(cmd.Flags())
	cmd.Flags().Var(&im.ttl, "ttl", "let keys without an expiry time expire after this long, such as 12h or 7d")
	cmd.Flags().Var(&im.memory, "memory", "the most memory to take for sorting")
	cmd.Flags().StringVar(&im.tempDir, "temp-dir", "", "the `directory` for sorting (default: on the store's file system)")
	settings := addSettingFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if info, err := os.Stat(args[0]); err == nil && !info.IsDir() {
			return usageError(cmd, args[0]+" is a file; the store's directory comes first")
		}
		path, err := a.fileArg(cmd, args, 1)
		if err != nil {
			return err
		}
		if im.memory < minSortMemory {
			return fmt.Errorf("--memory %s: want at least %s", im.memory, term.Bytes(minSortMemory))
		}
		opts, err := settings.options(args[0], true)
		if err != nil {
			return err
		}
		sum, err := im.run(cmd.Context(), args[0], path, opts)
		if err != nil {
			return err
		}
		defer a.tellLast(im.rows.firstKey)
		return a.result(sum, "%s\n", sum)
	}
	return cmd
}

func (s importSummary) String() string {
	text := fmt.Sprintf("Imported %s from %s", term.Plural(s.Keys, "key"), term.Plural(s.Rows, "row"))
	if s.Repeated > 0 {
		text += fmt.Sprintf("; %s repeated a key, and the last one won", term.Plural(s.Repeated, "row"))
	}
	if s.Skipped > 0 {
		text += "; skipped " + term.Plural(s.Skipped, "bad row")
	}
	return text + "."
}

func (im *importer) run(ctx context.Context, dir, path string, opts *engine.Options) (importSummary, error) {
	// The heap is a few large buffers without pointers, so collecting often is
	// cheap, while the default would let garbage double the memory in use.
	defer debug.SetGCPercent(debug.SetGCPercent(25))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))

	home, err := scratchHome(dir)
	if err != nil {
		return importSummary{}, err
	}
	home = cmp.Or(im.tempDir, home)
	scratch, err := os.MkdirTemp(home, ".tamis-import-")
	if err != nil {
		return importSummary{}, fmt.Errorf("cannot write in %s: %w; --temp-dir names another place to sort", home, withoutPath(err))
	}
	defer os.RemoveAll(scratch)

	tables := newStaging(scratch, opts)
	if err := im.stage(ctx, path, scratch, tables); errors.Is(err, context.Canceled) {
		return importSummary{}, errors.New("interrupted; nothing was imported")
	} else if err != nil {
		return importSummary{}, fmt.Errorf("%w; nothing was imported", err)
	}
	// The sorter's buffers and the last value would otherwise add to what Ingest takes.
	im.freeMemory()
	// Once the store is open the import goes through, so that Ctrl-C leaves no new, empty store.
	err = im.app.writeStore(ctx, dir, opts, func(db *engine.DB) error { return db.Ingest(context.WithoutCancel(ctx), tables.paths) })
	return importSummary{Rows: im.rows.rows, Keys: tables.keys, Repeated: im.rows.keys - tables.keys, Skipped: im.rows.skipped}, err
}

// freeMemory ends a phase, and leaves the next one room for two huge values: one in
// use, and the one before it. Small objects settle where an earlier one was, so that
// the next does not fit there. Only a limit makes Go give that place back at once.
func (im *importer) freeMemory() {
	if debug.FreeOSMemory(); im.longest < stagedTableBytes {
		return
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), int64(m.Sys-m.HeapReleased)+2*int64(im.longest)))
}

// scratchHome returns a directory on the store's file system, where ingesting
// is a hard link; the system's temporary directory is often memory. It also
// finds out now, and not after an hour of sorting, if the store cannot be used.
func scratchHome(dir string) (string, error) {
	err := checkNoWriter(dir)
	if !errors.Is(err, engine.ErrNoStore) {
		return dir, err
	}
	// Open has the last word on a foreign directory; this catches the plain cases.
	names, _ := os.ReadDir(dir)
	if slices.ContainsFunc(names, func(e os.DirEntry) bool { return e.Name()[0] != '.' && !vfs.IsBystander(e.Name()) }) {
		return "", err
	}
	for {
		parent := filepath.Dir(dir)
		if _, err := os.Stat(dir); err == nil || parent == dir {
			return dir, nil
		}
		dir = parent
	}
}

func (im *importer) stage(ctx context.Context, path, scratch string, tables *staging) error {
	sorter := extsort.New(extsort.Options{Dir: scratch, MemoryBytes: int64(im.memory)})
	defer sorter.Close()
	var expires int64
	if im.ttl > 0 {
		expires = entry.Deadline(time.Now().Add(time.Duration(im.ttl)))
	}
	err := im.rows.each(ctx, im.app, path, "reading", func(rec records.Record) error {
		row := extsort.Record{Key: rec.Key, Value: rec.Value, Tag: expires}
		im.longest = max(im.longest, len(rec.Value))
		if !rec.Expires.IsZero() {
			row.Tag = entry.Deadline(rec.Expires)
		}
		return sorter.Add(ctx, row)
	})
	if err != nil {
		return err
	}
	im.freeMemory() // the longest row
	progress := term.NewProgress(im.app.stderr, "writing tables", im.rows.keys)
	defer progress.Done()
	defer tables.abort()
	err = sorter.Drain(ctx, func(row extsort.Record) error {
		progress.Add(1)
		return tables.add(row)
	})
	if err != nil {
		return err
	}
	return cmp.Or(tables.finish(), ctx.Err())
}
