package wal

import (
	"sync"

	"github.com/tamisdb/tamis/internal/store/vfs"
)

const (
	padBytes      = 256 << 10
	maxKeptBuffer = 2 << 20
)

var zeros [padBytes]byte

// Writer appends to one log. One goroutine at a time may use it, except that
// Close may run beside Sync. After an error the end of the log is unknown, and
// it must not be written or synced again.
type Writer struct {
	Number uint64

	buf      []byte // the frame being filled, with room for its header
	firstSeq uint64
	offset   int64
	padded   int64 // the file holds zeros from offset up to here

	mu    sync.Mutex // keeps Close out of Sync
	file  vfs.File   // nil once closed
	dirty bool
}

// Create makes an empty log.
func Create(fsys vfs.FS, path string, number uint64) (*Writer, error) {
	file, err := fsys.Create(path, 0o666)
	if err != nil {
		return nil, err
	}
	return &Writer{Number: number, file: file}, nil
}

// Add buffers operations whose sequence numbers start at seq, and follow those
// already buffered.
func (w *Writer) Add(seq uint64, ops []byte) {
	if len(w.buf) == 0 {
		w.buf, w.firstSeq = append(w.buf, zeros[:headerBytes]...), seq
	}
	w.buf = append(w.buf, ops...)
}

// Follow takes over the memory of a log that gets no more frames.
func (w *Writer) Follow(earlier *Writer) { w.buf, earlier.buf = earlier.buf[:0], nil }

// Buffered returns the size of the frame that Flush would write.
func (w *Writer) Buffered() int { return len(w.buf) }

// Flush writes what is buffered as one frame. The caller says whether all
// earlier frames, in this log and those before it, are durable.
func (w *Writer) Flush(earlierDurable bool) error {
	if len(w.buf) == 0 {
		return nil
	}
	kind := byte(plain)
	if earlierDurable {
		kind = barrier
	}
	fillHeader(w.buf, w.Number, w.offset, kind, w.firstSeq)
	w.dirty = true
	_, err := w.file.WriteAt(w.buf, w.offset)
	w.offset += int64(len(w.buf))
	if w.buf = w.buf[:0]; cap(w.buf) > maxKeptBuffer {
		w.buf = nil
	}
	return err
}

// Pad keeps zeros written ahead of small frames. Syncing a write into them
// changes no metadata, and so does not wait for the file system's journal.
func (w *Writer) Pad() error {
	end := w.offset + int64(len(w.buf))
	if end <= w.padded || len(w.buf) > padBytes/8 {
		return nil
	}
	size := min(max(end, 4096), padBytes)
	w.padded = end + size
	_, err := w.file.WriteAt(zeros[:size], end)
	return err
}

// Sync makes the written frames durable. A closed log needs none: its writes
// are in a table.
func (w *Writer) Sync() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file == nil || !w.dirty {
		return nil
	}
	w.dirty = false
	return w.file.Sync()
}

// Close closes the file and drops what is buffered.
func (w *Writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	file := w.file
	w.file = nil
	return file.Close()
}
