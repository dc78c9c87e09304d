package tree

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Files numbers, opens and deletes the files of a store.
type Files struct {
	FS    vfs.FS
	Dir   string
	Pool  *vfs.Pool
	Cache *cache.Cache
	Map   bool // read finished files through memory maps
	// OnTrash is called when EmptyTrash has something to do. It must not block.
	OnTrash func()

	Next       atomic.Uint64 // the next unused number
	OpenBytes  atomic.Int64  // of the tables and value files that anything still refers to
	LayerBytes atomic.Int64  // written to files of range tombstones

	valuesMu sync.RWMutex // guards values and their reference counts
	values   map[uint64]*ValueFile

	mu          sync.Mutex // guards trash, held and disowned
	trash, held []string
	disowned    bool

	emptying sync.Mutex // held during EmptyTrash, so that a second caller waits for the first
}

// NewPath returns an unused number and its path.
func (f *Files) NewPath(ext string) (uint64, string) {
	number := f.Next.Add(1) - 1
	return number, manifest.Path(f.Dir, number, ext)
}

// Discard queues files for deletion. Deleting is slow, and the last reference
// to a table may be dropped by a reader.
func (f *Files) Discard(paths ...string) {
	f.mu.Lock()
	if !f.disowned {
		f.trash = append(f.trash, paths...)
	}
	f.mu.Unlock()
	f.OnTrash()
}

// retire discards a file that has lost its last reference. Whoever finds it gone from
// OpenBytes can count on EmptyTrash to free its room.
func (f *Files) retire(path string, size int64) {
	f.Discard(path)
	f.OpenBytes.Add(-size)
	f.OnTrash()
}

// Hold keeps these files, and no others, from deletion while it is unknown
// whether the manifest on disk names them.
func (f *Files) Hold(paths []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.held = paths
}

// Disown ends deletion for good: the store does not own its directory, or no longer.
func (f *Files) Disown() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.disowned = true
}

// EmptyTrash deletes the discarded files. Any that it fails to delete are tried
// again next time.
func (f *Files) EmptyTrash() error {
	f.emptying.Lock()
	defer f.emptying.Unlock()
	f.mu.Lock()
	var paths, failed []string
	f.trash = slices.DeleteFunc(f.trash, func(path string) bool {
		free := !f.disowned && !slices.Contains(f.held, path)
		if free {
			paths = append(paths, path)
		}
		return free
	})
	f.mu.Unlock()

	var firstErr error
	for _, path := range paths {
		if err := f.FS.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			if failed = append(failed, path); firstErr == nil {
				firstErr = err
			}
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.trash = append(f.trash, failed...)
	return firstErr
}
