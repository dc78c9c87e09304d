package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Files numbers, opens and deletes the files of a store.
type Files struct {
	FS    vfs.FS
	Dir   string
	Pool  *vfs.Pool
	Cache *cache.Cache
	// OnTrash is called when EmptyTrash has something to do. It must not block.
	OnTrash func()

	Next      atomic.Uint64 // the next unused number
	OpenBytes atomic.Int64  // of the tables that anything still refers to

	mu          sync.Mutex // guards trash, held and disowned
	trash, held []string
	disowned    bool

	emptying sync.Mutex // held during EmptyTrash, so that a second caller waits for the first
}

// File is an open table file. It is deleted when its last reference goes.
type File struct {
	*table.Reader
	Number uint64

	files  *Files
	handle *vfs.Handle
	refs   atomic.Int32
}

// NewPath returns an unused number and its path.
func (f *Files) NewPath(ext string) (uint64, string) {
	number := f.Next.Add(1) - 1
	return number, manifest.Path(f.Dir, number, ext)
}

// Open opens a table of a known size, and gives the caller one reference.
func (f *Files) Open(number uint64, size int64, baseSeq uint64) (*File, error) {
	path := manifest.Path(f.Dir, number, manifest.TableExt)
	handle := f.Pool.Handle(path)
	r, err := table.Open(handle, path)
	if err == nil && (r.Size != size || r.Keys == 0) {
		err = fault.Corrupt(path, 0, fmt.Sprintf("a table of %d bytes, not the one of %d that the manifest names", r.Size, size))
	}
	if err == nil {
		r.BaseSeq = baseSeq
		err = r.UseCache(f.Cache, number)
	}
	if err != nil {
		handle.Close()
		return nil, err
	}
	file := &File{Reader: r, Number: number, files: f, handle: handle}
	file.refs.Store(1)
	f.OpenBytes.Add(size)
	return file, nil
}

// Unref drops a reference.
func (f *File) Unref() {
	if f.refs.Add(-1) == 0 {
		f.LeaveCache()
		f.handle.Close()
		f.files.OpenBytes.Add(-f.Size)
		f.files.Discard(f.Path)
	}
}

// Newest returns a sequence number that no entry of the file exceeds.
func (f *File) Newest() uint64 { return max(f.BaseSeq, f.MaxSeq) }

// Discard queues a file for deletion. Deleting is slow, and the last reference
// to a table may be dropped by a reader.
func (f *Files) Discard(path string) {
	f.mu.Lock()
	f.trash = append(f.trash, path)
	f.mu.Unlock()
	f.OnTrash()
}

// Hold keeps these files, and no others, from deletion while it is unknown
// whether the manifest on disk names them.
func (f *Files) Hold(paths []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.held = paths
}

// Disown ends deletion for good: the store no longer owns its directory.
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
