package vfs

import (
	"errors"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/tamisdb/tamis/internal/store/fault"
)

// Pool bounds how many files are open for reading. Its handles open their file
// on demand, and close one that was not read lately to make room.
type Pool struct {
	fs    FS
	limit int

	mu     sync.Mutex // guards the fields below; taken before a handle's lock
	open   []*Handle
	hand   int // next candidate for closing
	closed bool
}

// Handle reads one file of a Pool. It is safe for concurrent use.
type Handle struct {
	pool *Pool
	path string
	slot int // index in pool.open, while file is set
	used atomic.Bool

	mu   sync.RWMutex // held for reading during a read; both locks are held to change file
	file File
}

func NewPool(fsys FS, limit int) *Pool { return &Pool{fs: fsys, limit: limit} }

// Handle returns a handle on path, without opening it.
func (p *Pool) Handle(path string) *Handle { return &Handle{pool: p, path: path} }

// Len returns the number of open files.
func (p *Pool) Len() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.open)
}

// Close closes every file. Later reads fail with fault.ErrClosed.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for len(p.open) > 0 {
		p.shut(p.open[0])
	}
}

func (p *Pool) shut(h *Handle) {
	h.mu.Lock()
	_ = h.file.Close() // nothing was written, so nothing can be lost
	h.file = nil
	h.mu.Unlock()

	last := p.open[len(p.open)-1]
	p.open[h.slot], last.slot = last, h.slot
	p.open = p.open[:len(p.open)-1]
}

func (p *Pool) shutOne() {
	for range len(p.open) {
		p.hand = (p.hand + 1) % len(p.open)
		if !p.open[p.hand].used.Swap(false) {
			break
		}
	}
	p.shut(p.open[p.hand])
}

// acquire returns with the file open and h.mu held for reading.
func (h *Handle) acquire() error {
	if !h.used.Load() {
		h.used.Store(true)
	}
	h.mu.RLock()
	if h.file != nil {
		return nil
	}
	h.mu.RUnlock()

	p := h.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return fault.ErrClosed
	}
	if h.file == nil {
		if len(p.open) >= p.limit {
			p.shutOne()
		}
		file, err := p.fs.Open(h.path)
		// If the rest of the program has taken the descriptors, make do with fewer.
		for len(p.open) > 0 && (errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)) {
			p.shutOne()
			file, err = p.fs.Open(h.path)
		}
		if err != nil {
			return err
		}
		h.mu.Lock()
		h.file, h.slot = file, len(p.open)
		h.mu.Unlock()
		p.open = append(p.open, h)
	}
	h.mu.RLock()
	return nil
}

func (h *Handle) ReadAt(b []byte, offset int64) (int, error) {
	if err := h.acquire(); err != nil {
		return 0, err
	}
	defer h.mu.RUnlock()
	return h.file.ReadAt(b, offset)
}

func (h *Handle) Size() (int64, error) {
	if err := h.acquire(); err != nil {
		return 0, err
	}
	defer h.mu.RUnlock()
	return h.file.Size()
}

func (h *Handle) Prefetch(offset, length int64) {
	if h.acquire() == nil {
		defer h.mu.RUnlock()
		h.file.Prefetch(offset, length)
	}
}

// Close closes the file if it is open.
func (h *Handle) Close() {
	h.pool.mu.Lock()
	defer h.pool.mu.Unlock()
	if h.file != nil {
		h.pool.shut(h)
	}
}
