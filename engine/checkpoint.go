package engine

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Checkpoint makes dir, which must be missing or empty, a durable store of its
// own that holds every write completed before the call. It flushes, and then
// hard-links the tables, or copies them where that fails, as across file systems.
// Writes go on meanwhile.
func (db *DB) Checkpoint(dir string) error {
	if err := db.checkpoint(dir); err != nil {
		return fmt.Errorf("checkpoint %s: %w", dir, err)
	}
	return nil
}

func (db *DB) checkpoint(dir string) error {
	if err := db.begin(); err != nil {
		return err
	}
	defer db.calls.Done()
	lock, undo, err := claimDir(db.opts.fs, dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := db.copyTo(dir); err != nil {
		undo()
		return err
	}
	return nil
}

func (db *DB) copyTo(dir string) error {
	if !db.opts.ReadOnly {
		if err := db.Flush(); err != nil {
			return err
		}
	}
	db.mu.Lock()
	t := db.tree.Ref()
	db.mu.Unlock()
	defer t.Unref()

	copied := map[string]bool{} // a cut file is two tables
	for _, table := range t.Tables() {
		if db.ctx.Err() != nil {
			return errStoreClosed
		}
		if !copied[table.Path] {
			if err := vfs.LinkOrCopy(db.opts.fs, table.Path, filepath.Join(dir, filepath.Base(table.Path)), true); err != nil {
				return err
			}
		}
		copied[table.Path] = true
	}
	if db.opts.ReadOnly {
		return db.copyLogsAndManifest(dir)
	}
	return manifest.Write(db.opts.fs, dir, db.describe(t))
}

// copyLogsAndManifest serves a read-only store, which cannot flush, and whose
// files are at rest.
func (db *DB) copyLogsAndManifest(dir string) error {
	fsys := db.opts.fs
	state, err := manifest.Read(fsys, db.files.Dir)
	if err != nil {
		return err
	}
	logs, err := readLogs(fsys, db.files.Dir, state)
	if err != nil {
		return err
	}
	for _, log := range logs {
		if err := vfs.WriteFile(fsys, manifest.Path(dir, log.Number, manifest.LogExt), 0o666, bytes.NewReader(log.Data)); err != nil {
			return err
		}
	}
	return manifest.Write(fsys, dir, state)
}

// claimDir makes and locks a directory for a new store. Undo removes the store's
// files from it, and the directory too if it was not there before.
func claimDir(fsys vfs.FS, dir string) (lock io.Closer, undo func(), err error) {
	if dir == "" {
		return nil, nil, errNoDirName
	}
	vacant := func() error {
		names, err := fsys.List(dir)
		if slices.ContainsFunc(names, func(name string) bool { return !isBystander(name) }) {
			return fmt.Errorf("%w: the directory is not empty (%w)", ErrInvalid, fs.ErrExist)
		}
		return err
	}
	err = vacant()
	missing := errors.Is(err, fs.ErrNotExist)
	if err == nil || missing {
		err = vfs.MkdirAll(fsys, dir)
	}
	if err == nil {
		lock, err = fsys.Lock(dir, false)
	}
	if err != nil {
		return nil, nil, err
	}
	if err := vacant(); err != nil { // someone else may have been quicker
		return nil, nil, errors.Join(err, lock.Close())
	}
	return lock, func() {
		// The caller has a better error to report than these. The manifest goes
		// first, so that what is left is never half a store.
		_ = fsys.Remove(filepath.Join(dir, manifest.Name))
		names, _ := fsys.List(dir)
		for _, name := range names {
			if _, ext := manifest.ParseName(name); ext != "" || name == manifest.TempName {
				_ = fsys.Remove(filepath.Join(dir, name))
			}
		}
		if missing {
			_ = fsys.Remove(dir)
		}
	}, nil
}
