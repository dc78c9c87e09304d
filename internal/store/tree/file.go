package tree

import (
	"bytes"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// File is a table file. It is deleted when its last reference goes. Its properties
// are always known, but nothing can be read from it before Load.
type File struct {
	*table.Reader
	Number     uint64
	Handle     *vfs.Handle
	ValueFiles []*ValueFile // one for each of Properties.Values
	// HasAbsences is set once the cache remembers a key that is not in this file.
	HasAbsences atomic.Bool

	files       *Files
	fingerprint uint32
	summary     []byte
	refs        atomic.Int32

	loading sync.Mutex // guards opened
	opened  bool       // the Reader has read its directory
	loaded  atomic.Bool
}

// Open opens a new table of a known size, and gives the caller one reference.
func (f *Files) Open(number uint64, size int64, baseSeq uint64) (*File, error) {
	file, err := f.restore(manifest.Table{Number: number, Size: size, BaseSeq: baseSeq})
	if err != nil {
		return nil, err
	}
	if err = file.Load(); err == nil {
		err = file.CacheIndex()
	}
	if err != nil {
		file.Unref()
		return nil, err
	}
	return file, nil
}

func (f *Files) restore(t manifest.Table) (*File, error) {
	path := manifest.Path(f.Dir, t.Number, manifest.TableExt)
	file := &File{Number: t.Number, Handle: f.Pool.Handle(path), files: f, summary: bytes.Clone(t.Summary)}
	if file.Reader = table.Unopened(file.Handle, path, t.Size, t.Span, t.Summary); file.Reader == nil {
		r, err := table.Open(file.Handle, path)
		if err == nil && (r.Size != t.Size || r.Keys == 0) {
			err = fault.Corrupt(path, 0, fmt.Sprintf("a table of %d bytes, not the one of %d that the manifest names", r.Size, t.Size))
		}
		if err != nil {
			file.Handle.Close()
			return nil, err
		}
		file.Reader, file.summary, file.opened = r, r.Summary(), true
	}
	file.BaseSeq, file.fingerprint = t.BaseSeq, manifest.Fingerprint(&file.Properties)
	file.UseCache(f.Cache, t.Number)
	for _, use := range file.Values {
		file.ValueFiles = append(file.ValueFiles, f.OpenValues(use.File))
	}
	file.refs.Store(1)
	f.OpenBytes.Add(t.Size)
	return file, nil
}

// Load makes the file readable. If it fails, the next call tries again.
func (f *File) Load() error {
	if f.loaded.Load() {
		return nil
	}
	f.loading.Lock()
	defer f.loading.Unlock()
	if f.loaded.Load() {
		return nil
	}
	if !f.opened {
		if err := f.Reader.Load(); err != nil {
			return err
		}
		f.opened = true
	}
	if f.files.Map && f.Handle.Map(f.Size) {
		if err := f.UseMap(f.Handle); err != nil {
			return err
		}
	}
	f.loaded.Store(true)
	return nil
}

// Unref drops a reference.
func (f *File) Unref() {
	if f.refs.Add(-1) > 0 {
		return
	}
	if f.loaded.Load() {
		f.Release()
	}
	f.Handle.Close()
	f.files.retire(f.Path, f.Size)
	for _, file := range f.ValueFiles {
		file.Unref()
	}
}

// Oldest and Newest return bounds on the sequence numbers of the file's entries.
func (f *File) Oldest() uint64 { return max(f.BaseSeq, f.MinSeq) }
func (f *File) Newest() uint64 { return max(f.BaseSeq, f.MaxSeq) }
