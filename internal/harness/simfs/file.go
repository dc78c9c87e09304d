package simfs

import (
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"syscall"
)

type file struct {
	fs               *FS
	node             *node
	path             string
	writable, closed bool
}

func (f *FS) open(n *node, path string, writable bool) *file {
	opened := &file{fs: f, node: n, path: path, writable: writable}
	f.files[opened] = true
	return opened
}

func (f *file) call(op Op, do func(injected error) error) error {
	return f.fs.call(op, f.path, func(injected error) error {
		if f.closed {
			return fs.ErrClosed
		}
		return do(injected)
	})
}

func (f *file) ReadAt(b []byte, offset int64) (n int, err error) {
	err = f.call(Read, func(injected error) error {
		if injected != nil {
			return injected
		}
		if n = copy(b, f.node.data[min(offset, int64(len(f.node.data))):]); n < len(b) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

func (f *file) WriteAt(b []byte, offset int64) (n int, err error) {
	err = f.call(Write, func(injected error) error {
		if !f.writable {
			return fs.ErrPermission
		}
		if n = len(b); injected != nil {
			n = int(offset+1) * 7 % max(n, 1)
		}
		if room := f.fs.room(f.node, offset); int64(n) > room {
			n, injected = int(room), syscall.ENOSPC
		}
		if n > 0 {
			w := write{int(offset), slices.Clone(b[:n])}
			f.node.data, f.node.writes = w.apply(f.node.data), append(f.node.writes, w)
		}
		return injected
	})
	return n, err
}

func (w write) apply(data []byte) []byte {
	data = append(data, make([]byte, max(0, w.offset+len(w.data)-len(data)))...)
	copy(data[w.offset:], w.data)
	return data
}

func (f *file) Sync() error {
	if !f.writable { // as on Windows
		return &fs.PathError{Op: string(Sync), Path: f.path, Err: fs.ErrPermission}
	}
	return f.sync()
}

func (f *file) sync() error {
	return f.call(Sync, func(injected error) error {
		n := f.node
		if injected != nil {
			n.durable = n.torn(&cut{Rand: rand.New(rand.NewPCG(uint64(len(n.data)), 0)), sectors: 0.5})
		} else if len(n.writes) > 0 {
			if !n.writing { // a clone may share it
				n.durable = slices.Clone(n.durable)
			}
			for _, w := range n.writes {
				n.durable = w.apply(n.durable)
			}
		}
		n.writes = nil
		return injected
	})
}

func (f *file) Size() (size int64, err error) {
	err = f.call(Size, func(injected error) error {
		size = int64(len(f.node.data))
		return injected
	})
	return size, err
}

// Close closes the file even if it fails.
func (f *file) Close() error {
	return f.call(Close, func(injected error) error {
		if f.closed = true; f.writable {
			f.node.writing = false
		}
		delete(f.fs.files, f)
		return injected
	})
}

func (f *file) Prefetch(_, _ int64) {}
