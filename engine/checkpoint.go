package engine

import (
	"bytes"
	"fmt"
	"path/filepath"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Checkpoint makes dir, which must be missing or empty, a durable store of its
// own that holds every write completed before the call. It flushes, and then
// hard-links the tables, or copies them where that fails, as across file systems.
// Writes go on meanwhile. If it fails, or the store closes, it removes what it made.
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
	target, err := claimDir(db.userFS(), dir)
	if err != nil {
		return err
	}
	return target.finish(db.copyTo(target.Dir))
}

func (db *DB) copyTo(target *vfs.Dir) error {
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
		if !copied[table.Path] {
			if err := vfs.LinkOrCopy(db.ctx, db.opts.fs, table.Path, target, filepath.Join(target.Path, filepath.Base(table.Path)), true); err != nil {
				return err
			}
		}
		copied[table.Path] = true
	}
	if db.opts.ReadOnly {
		return db.copyLogsAndManifest(target)
	}
	return manifest.Write(target, target.Path, db.describe(t))
}

// copyLogsAndManifest serves a read-only store, which cannot flush, and whose
// files are at rest.
func (db *DB) copyLogsAndManifest(target *vfs.Dir) error {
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
		if err := vfs.WriteFile(target, manifest.Path(target.Path, log.Number, manifest.LogExt), 0o666, bytes.NewReader(log.Data)); err != nil {
			return err
		}
	}
	return manifest.Write(target, target.Path, state)
}
