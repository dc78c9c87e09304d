package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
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

// openForReading opens a store under its own settings. If a writer has it, the
// command sees the writes made so far, and no later ones.
func openForReading(dir string) (*engine.DB, error) {
	settings, err := storedSettings(dir)
	if err != nil {
		return nil, err
	}
	// A follower takes no lock, so an application can start during a long export.
	db, err := engine.Open(dir, &engine.Options{Follow: true, Filter: settings})
	if !errors.Is(err, engine.ErrStale) && !errors.Is(err, engine.ErrCorrupt) {
		return db, err
	}
	// A follower needs all its tables. Under the lock, a damaged store still gives what
	// it can, and names the damage.
	db, lockedErr := engine.Open(dir, &engine.Options{ReadOnly: true, Filter: settings})
	switch {
	case !errors.Is(lockedErr, engine.ErrLocked):
		return db, lockedErr
	case errors.Is(err, engine.ErrStale): // Open has made sure that the writer did not replace it
		return nil, fmt.Errorf("the store is %w: %w", engine.ErrCorrupt, err)
	}
	return nil, err
}

// readStore calls use with the store open for reading.
func readStore(dir string, use func(*engine.DB) error) error {
	db, err := openForReading(dir)
	if err != nil {
		return err
	}
	return worseOf(use(db), db.Close())
}

// readLoadedStore is readStore for the commands that count reads or memory. Open
// loads filters and indexes in the background, so they wait for that.
func readLoadedStore(ctx context.Context, dir string, use func(*engine.DB) error) error {
	return readStore(dir, func(db *engine.DB) error {
		if err := db.WaitIdle(ctx); err != nil {
			return err
		}
		return use(db)
	})
}

// checkNoWriter fails unless dir holds a store that opens, and that no writer has.
func checkNoWriter(dir string) error {
	settings, err := storedSettings(dir)
	if err != nil {
		return err
	}
	db, err := engine.Open(dir, &engine.Options{ReadOnly: true, Filter: settings})
	if err != nil {
		return err
	}
	return db.Close()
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
