package vfs

import (
	"math"
	"runtime/debug"

	"github.com/tamisdb/tamis/internal/prefetch"
)

// A mappable file can be read through memory.
type mappable interface {
	Map(size int) ([]byte, error)
}

// Map makes ReadAt copy the first size bytes of the file out of a memory map, which
// saves a system call. They must never change. It reports whether that worked: if
// not, as on Windows or when address space runs out, reads go on as before. The map
// needs no descriptor, and lasts until Close.
func (h *Handle) Map(size int64) bool {
	if h.triedMap.Load() || size <= 0 || size > math.MaxInt || h.acquire() != nil {
		return h.mapped.Load() != nil
	}
	defer h.mu.RUnlock()
	if file, ok := h.file.(mappable); !h.triedMap.Swap(true) && ok {
		// The rest of a file's last page reads as zeros, and not as an error.
		if actual, err := h.file.Size(); err == nil && actual >= size {
			if data, err := file.Map(int(size)); err == nil {
				h.mapped.Store(&data)
			}
		}
	}
	return h.mapped.Load() != nil
}

// readMapped reports whether it has filled b. If the device fails or the file has been
// cut short, the copy faults, and an ordinary read then gets the proper error.
func (h *Handle) readMapped(b []byte, offset int64) (ok bool) {
	data := h.mapped.Load()
	if data == nil || offset < 0 || offset > int64(len(*data)-len(b)) {
		return false
	}
	source := (*data)[offset:][:len(b)]
	prefetchPages(source[:min(len(source), maxPrefetchBytes)])
	old := debug.SetPanicOnFault(true)
	defer func() {
		if debug.SetPanicOnFault(old); !ok {
			_ = recover()
		}
	}()
	copy(b, source)
	return true
}

// More than this would leave the first-level cache before it is copied.
const maxPrefetchBytes = 16 << 10

// prefetchPages asks for a line of each page before the rest, so that the processor
// translates their addresses side by side.
func prefetchPages(b []byte) {
	for i := len(b) - 1; i >= 0; i -= 4096 {
		prefetch.Line(&b[i])
	}
	prefetch.Lines(b)
}

// Warm starts to load a part of a mapped file into the processor's cache. It does not
// wait, and cannot fault.
func (h *Handle) Warm(offset, length int64) {
	if data := h.mapped.Load(); data != nil && offset >= 0 && length <= int64(len(*data))-offset {
		prefetch.Lines((*data)[offset:][:length])
	}
}
