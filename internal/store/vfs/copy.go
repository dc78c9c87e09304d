package vfs

import (
	"context"
	"io"
)

// A copy reads a piece at a time, and asks the device for pieces well ahead.
// Files are open for random reads, so the system reads nothing ahead by itself.
const (
	copyPieceBytes = 256 << 10
	copyAheadBytes = 8 << 20
)

// LinkOrCopy makes dst a hard link to src or, where that fails, a copy. They may
// be in different file systems. Either way the contents are durable, whether or
// not src was synced. If ctx ends, a copy stops and leaves nothing.
func LinkOrCopy(ctx context.Context, from FS, src string, to FS, dst string, synced bool) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	f, err := from.Open(src)
	if err != nil {
		return err
	}
	defer f.Close()
	if (synced || from.SyncFile(src) == nil) && to.Link(f, dst) == nil {
		return nil
	}
	size, err := f.Size()
	if err != nil {
		return err
	}
	return CreateWith(to, dst, 0o666, func(w io.Writer) error { return Copy(ctx, w, f, size) })
}

// A Source is a file that can be copied.
type Source interface {
	io.ReaderAt
	Prefetch(offset, length int64)
}

// Copy writes the first size bytes of f to w.
func Copy(ctx context.Context, w io.Writer, f Source, size int64) error {
	buffer := make([]byte, min(size, copyPieceBytes))
	for offset, asked := int64(0), int64(0); offset < size; offset += copyPieceBytes {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		// Linux cuts a long request short, so each is for one piece.
		for ; asked < min(size, offset+copyAheadBytes); asked += copyPieceBytes {
			f.Prefetch(asked, copyPieceBytes)
		}
		piece := buffer[:min(size-offset, copyPieceBytes)]
		if _, err := f.ReadAt(piece, offset); err != nil {
			return err
		}
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	return nil
}
