package vfs

import (
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
)

// chunkBytes is the unit in which a file grows, so that growing copies little
// and wastes little.
const chunkBytes = 64 << 10

// memoryData is the contents of a file. A file has one writer, its creator. Once
// that has closed it, nothing changes and readers take no lock.
type memoryData struct {
	sealed atomic.Bool

	mu     sync.RWMutex // guards the fields below, until sealed
	chunks [][]byte     // all but the last are full
	size   int64
}

// grow appends zeros up to size. The first chunk grows by steps, since most small
// files stay small.
func (d *memoryData) grow(size int64) {
	for d.size < size {
		if d.size == 0 {
			d.chunks = append(d.chunks, nil)
		} else if d.size%chunkBytes == 0 {
			d.chunks = append(d.chunks, make([]byte, 0, chunkBytes))
		}
		last := &d.chunks[len(d.chunks)-1]
		more := int(min(size-d.size, int64(chunkBytes-len(*last))))
		if length := len(*last) + more; length > cap(*last) {
			*last = append(make([]byte, 0, min(max(length, 2*cap(*last)), chunkBytes)), *last...)
		}
		*last, d.size = (*last)[:len(*last)+more], d.size+int64(more)
	}
}

// from returns the bytes from offset to the end of its chunk.
func (d *memoryData) from(offset int64) []byte {
	return d.chunks[offset/chunkBytes][offset%chunkBytes:]
}

type memoryFile struct {
	data     *memoryData
	path     string
	writable bool
	closed   atomic.Bool
}

// refusal returns the reason, if any, why a call cannot be made.
func (f *memoryFile) refusal(op string, offset int64) error {
	switch {
	case f.closed.Load():
		return pathError(op, f.path, fs.ErrClosed)
	case offset < 0:
		return pathError(op, f.path, fs.ErrInvalid)
	}
	return nil
}

func (f *memoryFile) ReadAt(b []byte, offset int64) (n int, err error) {
	if err := f.refusal("read", offset); err != nil {
		return 0, err
	}
	d := f.data
	if !d.sealed.Load() {
		d.mu.RLock()
		defer d.mu.RUnlock()
	}
	for n < len(b) {
		if offset+int64(n) >= d.size {
			return n, io.EOF
		}
		n += copy(b[n:], d.from(offset+int64(n)))
	}
	return n, nil
}

func (f *memoryFile) WriteAt(b []byte, offset int64) (n int, err error) {
	if !f.writable {
		return 0, pathError("write", f.path, fs.ErrPermission)
	}
	d := f.data
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := f.refusal("write", offset); err != nil || len(b) == 0 {
		return 0, err
	}
	d.grow(offset + int64(len(b)))
	for n < len(b) {
		n += copy(d.from(offset+int64(n)), b[n:])
	}
	return n, nil
}

func (f *memoryFile) Size() (int64, error) {
	f.data.mu.RLock()
	defer f.data.mu.RUnlock()
	return f.data.size, f.refusal("stat", 0)
}

func (f *memoryFile) Sync() error         { return f.refusal("sync", 0) }
func (f *memoryFile) Prefetch(_, _ int64) {}

func (f *memoryFile) Close() error {
	f.data.mu.Lock() // a write in progress ends before the seal
	defer f.data.mu.Unlock()
	if f.closed.Swap(true) {
		return pathError("close", f.path, fs.ErrClosed)
	}
	if f.writable {
		f.data.sealed.Store(true)
	}
	return nil
}
