package engine

import (
	"fmt"
	"io"

	"github.com/tamisdb/tamis/internal/store/backup"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Checkpoint makes dir, which must be missing or empty, a durable store of its
// own that holds every write completed before the call. It flushes, and then
// hard-links the files, or copies them where that fails, as across file systems.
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
	l, err := db.lease()
	if err != nil {
		return err
	}
	defer l.release()
	seq := l.tree.FlushedSeq
	if db.opts.ReadOnly { // it cannot flush
		seq = l.latest()
	}
	state, err := l.capture(db.ctx, seq, func(file backup.File, handle *vfs.Handle, fill func(io.Writer) error) error {
		path := manifest.Path(target.Path, file.Number, file.Ext)
		if handle != nil && handle.LinkTo(target, path) == nil {
			return nil
		}
		return vfs.CreateWith(target, path, 0o666, fill)
	})
	if err != nil {
		return err
	}
	state.ID = manifest.NewID()
	return manifest.Write(target, target.Path, state)
}
