package simfs

import "github.com/tamisdb/tamis/internal/store/vfs"

// SetCapacity limits the bytes that files may hold, in this file system and in
// those that its crashes leave. A write past the limit is short and fails with
// ENOSPC. Names take no space. Zero is no limit.
func (f *FS) SetCapacity(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = bytes
}

// Used returns the bytes in the files that have a name or an open handle.
func (f *FS) Used() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.used()
}

func (a *anchor) FreeSpace() int64 {
	a.fs.mu.Lock()
	defer a.fs.mu.Unlock()
	return a.fs.free()
}

func (f *FS) free() int64 {
	if f.capacity == 0 {
		return vfs.Unlimited
	}
	return max(0, f.capacity-f.used())
}

func (f *FS) used() (bytes int64) {
	seen := map[*node]bool{}
	var count func(*node)
	count = func(n *node) {
		if seen[n] {
			return
		}
		seen[n] = true
		bytes += int64(len(n.data))
		for _, child := range n.entries {
			count(child)
		}
	}
	count(f.root)
	for open := range f.files {
		count(open.node)
	}
	return bytes
}

// room returns how many bytes can be written to n at offset.
func (f *FS) room(n *node, offset int64) int64 {
	if f.capacity == 0 {
		return vfs.Unlimited
	}
	return max(0, int64(len(n.data))+f.free()-offset)
}
