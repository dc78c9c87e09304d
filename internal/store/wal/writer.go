package wal

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wire"
)

const (
	padBytes      = 256 << 10
	maxKeptBuffer = 2 << 20
	// Operations of this size are written from where they are, and not copied.
	borrowBytes = 128 << 10
)

var zeros [padBytes]byte

// Writer appends to one log. One goroutine at a time may use it, except that any
// may call Sync, SyncValues and Close. After an error the end of the log is
// unknown, and it must not be written again.
type Writer struct {
	Number uint64

	// The frame being filled.
	buf      []byte // with room for the header
	borrowed []borrowed
	size     int
	firstSeq uint64
	large    bool // it goes into the value file

	afterLarge bool  // the frame before it did
	padded     int64 // the file of small writes holds zeros from its end up to here

	mu            sync.Mutex // held during a sync, and guards closed and each syncErr
	closed        bool
	small, values logFile
}

type logFile struct {
	file    vfs.File
	end     int64
	dirty   atomic.Bool
	syncErr error
}

// borrowed is a part of the frame that belongs at an offset of its buffer.
type borrowed struct {
	at   int
	data []byte
}

// Create makes the two empty files of a log. If it fails, one may be left.
func Create(fsys vfs.FS, path, valuesPath string, number uint64) (*Writer, error) {
	small, err := fsys.Create(path, 0o666)
	if err != nil {
		return nil, err
	}
	values, err := fsys.Create(valuesPath, 0o666)
	if err != nil {
		return nil, errors.Join(err, small.Close())
	}
	return &Writer{Number: number, small: logFile{file: small}, values: logFile{file: values}}, nil
}

// Add buffers operations whose sequence numbers start at seq, and follow those
// already buffered.
func (w *Writer) Add(seq uint64, ops []byte) {
	if w.size == 0 {
		w.buf, w.size, w.firstSeq = append(w.buf, zeros[:headerBytes]...), headerBytes, seq
	}
	w.buf, w.size = append(w.buf, ops...), w.size+len(ops)
}

// AddLarge is Add for operations with large values, and sends their whole frame
// to the value file. It returns the offset at which they will end there. They
// must stay as they are until Flush.
func (w *Writer) AddLarge(seq uint64, ops []byte) (end int64) {
	w.large = true
	if w.Add(seq, nil); len(ops) >= borrowBytes {
		// Each sector of a frame is filled by one write, so that a crash leaves
		// either all of its share or zeros, by which Replay knows a lost write.
		head := int(-(w.values.end + int64(w.size)) & (sectorBytes - 1))
		middle := (len(ops) - head) &^ (sectorBytes - 1)
		w.Add(seq, ops[:head])
		w.borrowed, w.size = append(w.borrowed, borrowed{len(w.buf), ops[head:][:middle]}), w.size+middle
		ops = ops[head+middle:]
	}
	w.Add(seq, ops)
	return w.values.end + int64(w.size)
}

// Follow carries on from a log that gets no more frames, and takes its memory.
func (w *Writer) Follow(earlier *Writer) {
	w.buf, earlier.buf, w.afterLarge = earlier.buf[:0], nil, earlier.afterLarge
}

// Buffered returns the size of the frame that Flush would write, and whether it
// has large values.
func (w *Writer) Buffered() (size int, large bool) { return w.size, w.large }

// ValueBytes returns the size of the value file, with what is buffered for it.
func (w *Writer) ValueBytes() int64 {
	if w.large {
		return w.values.end + int64(w.size)
	}
	return w.values.end
}

// Flush writes what is buffered as one frame. The caller says whether all
// earlier frames, in this log and those before it, are durable.
func (w *Writer) Flush(earlierDurable bool) error {
	if w.size == 0 {
		return nil
	}
	f, to := frame{kind: plain, afterLarge: w.afterLarge, firstSeq: w.firstSeq}, &w.small
	if earlierDurable {
		f.kind = barrier
	}
	if w.large {
		to = &w.values
	}
	var sum uint32
	_ = w.eachPart(headerBytes, func(part []byte) error { sum = wire.Checksum(sum, part); return nil })
	f.fillHeader(w.buf, w.Number, to.end, w.size-headerBytes, sum)
	start := to.end
	err := w.eachPart(0, to.append)
	if err != nil {
		to.end = start // ValueBytes must not count what the file may lack
	}

	clear(w.borrowed)
	w.buf, w.borrowed, w.size, w.large, w.afterLarge = w.buf[:0], w.borrowed[:0], 0, false, w.large
	if cap(w.buf) > maxKeptBuffer {
		w.buf = nil
	}
	return err
}

// eachPart visits the frame, from an offset within its header on.
func (w *Writer) eachPart(from int, visit func([]byte) error) error {
	for _, b := range w.borrowed {
		if err := visit(w.buf[from:b.at]); err != nil {
			return err
		}
		if err := visit(b.data); err != nil {
			return err
		}
		from = b.at
	}
	return visit(w.buf[from:])
}

func (f *logFile) append(data []byte) error {
	if len(data) == 0 {
		return nil
	}
	_, err := f.file.WriteAt(data, f.end)
	f.end += int64(len(data))
	// Only now: a sync that is under way must not take this write for done.
	if !f.dirty.Load() {
		f.dirty.Store(true)
	}
	return err
}

// MarkSynced records that the writes up to seq are durable, so that recovery
// takes damage to them for what it is, and not for a torn tail.
func (w *Writer) MarkSynced(seq uint64) error {
	header := make([]byte, headerBytes)
	frame{kind: synced, afterLarge: w.afterLarge, firstSeq: seq + 1}.fillHeader(header, w.Number, w.small.end, 0, 0)
	return w.small.append(header)
}

// Pad keeps zeros written ahead of small frames. Syncing a write into them
// changes no metadata, and so does not wait for the file system's journal.
func (w *Writer) Pad() error {
	end := w.small.end + int64(w.size)
	if end <= w.padded || w.size > padBytes/8 || w.size == 0 || w.large {
		return nil
	}
	size := min(max(end, 4096), padBytes)
	w.padded = end + size
	_, err := w.small.file.WriteAt(zeros[:size], end)
	return err
}

// Sync makes the written frames durable. A closed log needs none: its writes
// are in a table.
func (w *Writer) Sync() error {
	if err := w.sync(&w.values); err != nil {
		return err
	}
	return w.sync(&w.small)
}

// SyncValues is Sync for the value file alone.
func (w *Writer) SyncValues() error { return w.sync(&w.values) }

// ErrFailedBefore marks the error of an earlier sync, which later ones repeat.
var ErrFailedBefore = errors.New("an earlier sync failed")

// sync never tries a file again: the system may have dropped what it failed to
// write, and would then report success.
func (w *Writer) sync(f *logFile) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return nil
	}
	if f.syncErr != nil {
		return fmt.Errorf("%w: %w", ErrFailedBefore, f.syncErr)
	}
	if f.dirty.Swap(false) {
		f.syncErr = f.file.Sync()
	}
	return f.syncErr
}

// Close closes the files and drops what is buffered.
func (w *Writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	return errors.Join(w.small.file.Close(), w.values.file.Close())
}
