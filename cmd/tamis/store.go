package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/sstable"
)

// storedSettings returns the filter settings of a store that must exist.
func storedSettings(dir string) (engine.FilterOptions, error) {
	if dir == "" {
		return engine.FilterOptions{}, errors.New("the name of the store's directory is empty")
	}
	settings, err := engine.StoredFilterOptions(dir)
	if _, statErr := os.Stat(dir); err != nil && errors.Is(statErr, fs.ErrNotExist) {
		err = missingStoreError(dir)
	} else if err != nil {
		err = fmt.Errorf("%s: %w", dir, err)
	}
	return settings, err
}

type missingStoreError string

func (dir missingStoreError) Error() string {
	return fmt.Sprintf("no store at %q: there is no such directory; check the path, or create a store with put or import", string(dir))
}

func (missingStoreError) Unwrap() error { return engine.ErrNoStore }

// openForReading opens a store under its own settings.
func openForReading(dir string) (*engine.DB, error) {
	settings, err := storedSettings(dir)
	if err != nil {
		return nil, err
	}
	return engine.Open(dir, &engine.Options{ReadOnly: true, Filter: settings})
}

// readStore calls use with the store open for reading.
func readStore(dir string, use func(*engine.DB) error) error {
	db, err := openForReading(dir)
	if err != nil {
		return err
	}
	return worseOf(use(db), db.Close())
}

// writeStore calls use with the store open for writing, then lets flushes and
// compactions finish: a short-lived process would otherwise never do them, and
// each command would leave one more small table.
func (a *app) writeStore(ctx context.Context, dir string, opts *engine.Options, use func(*engine.DB) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, err := storedSettings(dir)
	isNew := errors.Is(err, engine.ErrNoStore)
	db, err := engine.Open(dir, opts)
	if err != nil {
		return err
	}
	if isNew {
		// A mistyped name, or a key in the directory's place, shows up here.
		a.tell(`created a new store in the directory "%s"`, term.Name(dir))
	}
	if err = use(db); err == nil {
		err = a.settle(ctx, db)
	}
	return worseOf(err, db.Close())
}

func (a *app) settle(ctx context.Context, db *engine.DB) error {
	progress := term.NewProgress(a.stderr, "compacting", 0)
	err := db.Flush()
	if err == nil {
		err = db.WaitIdle(ctx)
	}
	progress.Done()
	if errors.Is(err, context.Canceled) {
		a.tell("interrupted after the change was made; the next write resumes compaction")
		return nil
	}
	if err != nil {
		return fmt.Errorf("the change was made, but compaction then failed: %w", err)
	}
	return nil
}

// worseOf returns the first real error, or else errNo if that is the first.
func worseOf(first, second error) error {
	if first == nil || errors.Is(first, errNo) && second != nil {
		return second
	}
	return first
}

// filterFlags are the changes that a writing command makes to a store's filter
// settings.
type filterFlags struct {
	flags  *pflag.FlagSet
	kind   string
	given  engine.FilterOptions
	memory term.Size
}

func addFilterFlags(cmd *cobra.Command) *filterFlags {
	f := &filterFlags{flags: cmd.Flags()}
	f.flags.SortFlags = false
	f.flags.StringVar(&f.kind, "filter", "", "the `kind` of the store's filters: bloom, ribbon, fuse or none (new stores: bloom)")
	f.flags.Float64Var(&f.given.BitsPerKey, "bits-per-key", 0, "filter `bits` per key, on average over the store (new stores: 10)")
	f.flags.Var(&f.memory, "filter-memory", "the most memory that filters may take, such as 64MiB; 0 is no limit")
	f.flags.BoolVar(&f.given.Uniform, "uniform", false, "give every table the same bits per key; undo with --uniform=false")
	f.flags.BoolVar(&f.given.Keyed, "keyed", false, "hash keys under a secret of the store; undo with --keyed=false")
	f.flags.IntVar(&f.given.Prefix.Length, "prefix-length", 0, "also filter the first `n` bytes of keys; 0 is off")
	f.flags.StringVar(&f.given.Prefix.Delimiter, "prefix-delimiter", "", "also filter keys' prefixes up to this `text`")
	completeWith(cmd, "filter", "bloom", "ribbon", "fuse", "none")
	return f
}

// options returns the store's own settings with the flags applied. Unless
// create is set, the store must exist.
func (f *filterFlags) options(dir string, create bool) (*engine.Options, error) {
	s, err := storedSettings(dir)
	if err != nil && (!create || !errors.Is(err, engine.ErrNoStore)) {
		return nil, err
	}
	changed := f.flags.Changed
	if changed("filter") {
		if s.Kind, err = filter.ParseKind(f.kind); err != nil {
			return nil, fmt.Errorf("--filter %q: want bloom, ribbon, fuse or none", f.kind)
		}
	}
	if changed("bits-per-key") {
		if s.BitsPerKey = f.given.BitsPerKey; !(s.BitsPerKey >= filter.MinBitsPerKey && s.BitsPerKey <= filter.MaxBitsPerKey) {
			return nil, fmt.Errorf("--bits-per-key %v: want %d to %d; --filter none turns filters off", s.BitsPerKey, filter.MinBitsPerKey, filter.MaxBitsPerKey)
		}
	}
	if changed("filter-memory") {
		s.MemoryBytes = int64(f.memory)
	}
	if changed("uniform") {
		s.Uniform = f.given.Uniform
	}
	if changed("keyed") {
		s.Keyed = f.given.Keyed
	}
	if changed("prefix-length") || changed("prefix-delimiter") {
		if s.Prefix = f.given.Prefix; s.Prefix.Length < 0 || s.Prefix.Length > 0 && s.Prefix.Delimiter != "" {
			return nil, errors.New("give either a --prefix-length of 0 or more, or a --prefix-delimiter")
		}
	}
	return &engine.Options{Filter: s, MustExist: !create}, nil
}

func describePrefixRule(rule sstable.PrefixRule) string {
	if rule.Delimiter != "" {
		return "prefixes up to " + term.Quote([]byte(rule.Delimiter))
	}
	return "prefixes of " + term.Plural(int64(rule.Length), "byte")
}
