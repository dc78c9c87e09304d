package vfs

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/fault"
)

// Pool bounds how many files are open for reading. Its handles open their file
// on demand, and close one that was not read lately to make room.
type Pool struct {
	fs     FS
	limit  int
	shares bool // the limit is the default

	// opening is held while a file is opened, and taken before mu. That must be free
	// meanwhile, since opening may take a descriptor from any pool.
	opening sync.Mutex
	mu      sync.Mutex // guards the fields below; taken before a handle's lock
	open    []*Handle
	hand    int  // next candidate for closing
	closed  bool // changes under opening too
}

// Handle reads one file of a Pool. It is safe for concurrent use.
type Handle struct {
	pool *Pool
	path string
	slot int // index in pool.open, while file is set
	used atomic.Bool

	mapped   atomic.Pointer[[]byte]
	triedMap atomic.Bool

	mu   sync.RWMutex // held for reading during a read; both locks are held to change file
	file File
}

// NewPool returns a pool of at most limit files. Zero means 4096, within a share of
// the descriptors that all such pools have in common. Give it a Dir: a handle
// opens its path again and again, and must find the same file each time.
func NewPool(fsys FS, limit int) *Pool {
	return &Pool{fs: fsys, limit: cmp.Or(limit, 4096), shares: limit == 0}
}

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
	p.opening.Lock()
	defer p.opening.Unlock()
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
	p.fs.Descriptors().count(p, -1)
}

// shrink closes one file that was not read lately, if more than keep are open.
func (p *Pool) shrink(keep int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.open) <= keep {
		return
	}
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
	if h.hold() {
		return nil
	}
	p := h.pool
	p.opening.Lock()
	defer p.opening.Unlock()
	if p.closed {
		return fault.ErrClosed
	}
	if h.hold() { // another reader was quicker
		return nil
	}
	p.shrink(p.limit - 1)
	if p.shares {
		p.fs.Descriptors().makeRoom()
	}
	file, err := p.fs.Open(h.path)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	h.mu.Lock()
	h.file, h.slot = file, len(p.open)
	h.mu.Unlock()
	p.open = append(p.open, h)
	p.fs.Descriptors().count(p, 1)
	h.mu.RLock()
	return nil
}

// hold takes h.mu for reading if the file is open.
func (h *Handle) hold() bool {
	h.mu.RLock()
	if h.file == nil {
		h.mu.RUnlock()
		return false
	}
	return true
}

func (h *Handle) ReadAt(b []byte, offset int64) (int, error) {
	if h.readMapped(b, offset) {
		return len(b), nil
	}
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

// Open opens the file now, unless it is open.
func (h *Handle) Open() error {
	err := h.acquire()
	if err == nil {
		h.mu.RUnlock()
	}
	return err
}

// LinkTo gives the file a further name, in any file system that can take it.
func (h *Handle) LinkTo(fsys FS, path string) error {
	if err := h.acquire(); err != nil {
		return err
	}
	defer h.mu.RUnlock()
	return fsys.Link(h.file, path)
}

// Close closes the file if it is open. If it is mapped, no read may be running.
func (h *Handle) Close() {
	if data := h.mapped.Swap(nil); data != nil {
		unmap(*data)
	}
	h.pool.mu.Lock()
	defer h.pool.mu.Unlock()
	if h.file != nil {
		h.pool.shut(h)
	}
}
