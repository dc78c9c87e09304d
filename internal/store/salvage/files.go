package salvage

import (
	"slices"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// openFiles keeps as many files of a store open as its pool allows.
type openFiles struct {
	pool    *vfs.Pool
	dir     string
	handles map[string]*vfs.Handle
	readers map[uint64]values.Reader
	buffer  []byte
}

func newOpenFiles(fsys vfs.FS, dir string) *openFiles {
	return &openFiles{pool: vfs.NewPool(fsys, 0), dir: dir, handles: map[string]*vfs.Handle{}, readers: map[uint64]values.Reader{}}
}

func (f *openFiles) handle(path string) *vfs.Handle {
	if f.handles[path] == nil {
		f.handles[path] = f.pool.Handle(path)
	}
	return f.handles[path]
}

// hold opens the tables and value files of a manifest. Whoever reads one meets its error.
func (f *openFiles) hold(state *manifest.State) {
	for _, t := range slices.Concat(state.Runs...) {
		_ = f.handle(manifest.Path(f.dir, t.Number, manifest.TableExt)).Open()
	}
	for _, file := range state.ValueFiles {
		_ = f.handle(manifest.Path(f.dir, file.Number, manifest.ValuesExt)).Open()
	}
}

// value returns the value of a reference, which is valid until the next call, and
// the path of its file.
func (f *openFiles) value(ref values.Ref) (value []byte, path string, err error) {
	r, ok := f.readers[ref.File]
	if !ok {
		path = manifest.Path(f.dir, ref.File, manifest.ValuesExt)
		r = values.Reader{File: f.handle(path), Path: path}
		f.readers[ref.File] = r
	}
	if value, err = r.Append(f.buffer[:0], ref); err == nil {
		f.buffer = value
	}
	return value, r.Path, err
}
