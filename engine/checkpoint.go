package engine

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/tamisdb/tamis/internal/manifest"
	"github.com/tamisdb/tamis/internal/vfs"
)

// Checkpoint makes dir, which must be missing or empty, a durable store of its
// own that holds every write completed before the call. Tables are hard-linked,
// or copied where that fails, as across file systems. Writes go on meanwhile.
func (db *DB) Checkpoint(dir string) error {
	if err := db.checkpoint(dir); err != nil {
		return fmt.Errorf("checkpoint %s: %w", dir, err)
	}
	return nil
}

func (db *DB) checkpoint(dir string) (err error) {
	if err := db.begin(); err != nil {
		return err
	}
	defer db.calls.Done()
	fsys := db.opts.fs
	if dir == "" {
		return fmt.Errorf("%w: the directory name is empty", ErrInvalid)
	}
	names, listErr := fsys.List(dir)
	if listErr != nil && !errors.Is(listErr, fs.ErrNotExist) {
		return listErr
	}
	if len(names) > 0 {
		return fmt.Errorf("%w: the directory is not empty (%w)", ErrInvalid, fs.ErrExist)
	}
	if !db.opts.ReadOnly {
		if err := db.Flush(); err != nil {
			return err
		}
	}
	db.mu.Lock()
	t := db.tree.Ref()
	db.mu.Unlock()
	defer t.Unref()

	state := db.describe(t)
	files := map[string]bool{}
	for _, table := range t.Tables() {
		files[table.Path] = true
	}
	if err := vfs.MkdirAll(fsys, dir); err != nil {
		return err
	}
	var made []string
	defer func() {
		if err == nil {
			return
		}
		// The manifest goes first, so that what is left is never half a store.
		made = append([]string{filepath.Join(dir, manifest.Name), filepath.Join(dir, manifest.TempName)}, made...)
		if listErr != nil {
			made = append(made, dir)
		}
		for _, path := range made {
			_ = fsys.Remove(path) // the first error is the one to report
		}
	}()
	for path := range files {
		if db.ctx.Err() != nil {
			return errStoreClosed
		}
		copied := filepath.Join(dir, filepath.Base(path))
		if err := vfs.LinkOrCopy(fsys, path, copied); err != nil {
			return err
		}
		made = append(made, copied)
	}
	if db.opts.ReadOnly {
		if made, err = db.copyLogs(dir, state, made); err != nil {
			return err
		}
	}
	return manifest.Write(fsys, dir, state)
}

// copyLogs serves a read-only store, which cannot flush, and whose logs are at rest.
func (db *DB) copyLogs(dir string, state *manifest.State, made []string) ([]string, error) {
	stored, err := manifest.Read(db.opts.fs, db.files.Dir)
	if err != nil {
		return made, err
	}
	*state = *stored
	logs, err := readLogs(db.opts.fs, db.files.Dir, state)
	if err != nil {
		return made, err
	}
	for _, log := range logs {
		path := manifest.Path(dir, log.Number, manifest.LogExt)
		if err := vfs.WriteFile(db.opts.fs, path, 0o666, bytes.NewReader(log.Data)); err != nil {
			return made, err
		}
		made = append(made, path)
	}
	return made, nil
}
