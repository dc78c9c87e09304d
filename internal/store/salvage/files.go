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

// read returns the value of a reference in the form that a method of Reader gives it,
// and the path of its file. The value is valid until the next call.
func (f *openFiles) read(ref values.Ref, form func(values.Reader, []byte, values.Ref) ([]byte, error)) (value []byte, path string, err error) {
	r, ok := f.readers[ref.File]
	if !ok {
		path = manifest.Path(f.dir, ref.File, manifest.ValuesExt)
		r = values.Reader{File: f.handle(path), Path: path}
		f.readers[ref.File] = r
	}
	if value, err = form(r, f.buffer[:0], ref); err == nil {
		f.buffer = value
	}
	return value, r.Path, err
}
