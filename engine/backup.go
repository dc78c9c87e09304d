package engine

import (
	"context"
	"fmt"
	"io"

	"github.com/tamisdb/tamis/internal/store/backup"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Backup writes the store to w as one checksummed stream, which Restore and Replace
// read. It holds the writes that had completed, with their expiry times, and the
// filter settings. That moment is chosen before the first byte is written, and writes
// go on meanwhile.
//
// The stream is the store's files as they are. So it has dead data that compaction
// has not yet dropped, and the secret of keyed filters. It is not encrypted.
func (db *DB) Backup(ctx context.Context, w io.Writer) error {
	if err := db.backup(ctx, w); err != nil {
		return fmt.Errorf("backup: %w", err)
	}
	return nil
}

// backup is not a call that Close waits for, since w may block for good. It fails at
// its next read.
func (db *DB) backup(ctx context.Context, w io.Writer) error {
	l, err := db.lease()
	if err != nil {
		return err
	}
	defer l.release()
	seq := l.latest()
	if err := ctx.Err(); err != nil {
		return err
	}
	stream, err := backup.NewWriter(w)
	if err != nil {
		return err
	}
	state, err := l.capture(ctx, seq, func(file backup.File, _ *vfs.Handle, fill func(io.Writer) error) error {
		if err := stream.Start(file.Number, file.Ext); err != nil {
			return err
		}
		return fill(stream)
	})
	if err != nil {
		return err
	}
	return stream.Finish(state)
}

// Restore makes dir, which must be missing or empty, a durable store from a stream
// that Backup wrote. It reads r to its end. A stream that is cut or damaged is
// ErrCorrupt. If Restore fails, it removes what it made.
func Restore(ctx context.Context, r io.Reader, dir string) error {
	if err := restore(ctx, vfs.OS{}, r, dir); err != nil {
		return fmt.Errorf("restore into %s: %w", dir, err)
	}
	return nil
}

func restore(ctx context.Context, fsys vfs.FS, r io.Reader, dir string) error {
	target, err := claimDir(fsys, dir)
	if err != nil {
		return err
	}
	state, err := backup.Extract(ctx, r, target.Dir, func(f backup.File) string { return manifest.Path(target.Path, f.Number, f.Ext) })
	if err == nil { // the manifest comes last: without it, the files do not open as a store
		state.ID = manifest.NewID()
		err = manifest.Write(target.Dir, target.Path, state)
	}
	return target.finish(err)
}
