package engine

import (
	"io/fs"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// An outsider is another process's view of a file system, with only read permission.
// Any attempt to change or lock something fails the test.
type outsider struct {
	t testing.TB
	// before, if set, runs ahead of each call. Its error is that of the call.
	before       atomic.Pointer[func(op simfs.Op, path string) error]
	reads, bytes atomic.Int64
	open         atomic.Int64
	descriptors  vfs.Descriptors
}

func (o *outsider) on(fsys vfs.FS) vfs.FS { return outsiderFS{fsys, o} }

func (o *outsider) setHook(hook func(op simfs.Op, path string) error) { o.before.Store(&hook) }

func (o *outsider) call(op simfs.Op, path string) error {
	if hook := o.before.Load(); hook != nil && *hook != nil {
		return (*hook)(op, path)
	}
	return nil
}

func (o *outsider) refuse(what string) error {
	o.t.Errorf("a reader tried to change or lock %s", what)
	return fs.ErrPermission
}

type outsiderFS struct {
	fsys vfs.FS
	*outsider
}

func (o outsiderFS) Create(path string, _ fs.FileMode) (vfs.File, error) { return nil, o.refuse(path) }
func (o outsiderFS) Remove(path string) error                            { return o.refuse(path) }
func (o outsiderFS) Rename(path, _ string) error                         { return o.refuse(path) }
func (o outsiderFS) Link(_ vfs.File, path string) error                  { return o.refuse(path) }
func (o outsiderFS) Mkdir(path string) error                             { return o.refuse(path) }
func (o outsiderFS) SyncDir(path string) error                           { return o.refuse(path) }
func (o outsiderFS) SyncFile(path string) error                          { return o.refuse(path) }
func (o outsiderFS) Descriptors() *vfs.Descriptors                       { return &o.descriptors }

func (o outsiderFS) List(dir string) ([]string, error) {
	if err := o.call(simfs.List, dir); err != nil {
		return nil, err
	}
	return o.fsys.List(dir)
}

func (o outsiderFS) Open(path string) (vfs.File, error) {
	if err := o.call(simfs.Open, path); err != nil {
		return nil, err
	}
	file, err := o.fsys.Open(path)
	if err != nil {
		return nil, err
	}
	o.open.Add(1)
	return outsiderFile{file, o.outsider, path}, nil
}

func (o outsiderFS) Pin(dir string) (vfs.FS, vfs.Anchor, error) {
	pinned, anchor, err := o.fsys.Pin(dir)
	return o.on(pinned), outsiderAnchor{anchor, o.outsider}, err
}

type outsiderAnchor struct {
	vfs.Anchor
	*outsider
}

func (a outsiderAnchor) Lock(bool) (bool, error) { return false, a.refuse("the directory") }

type outsiderFile struct {
	vfs.File
	*outsider
	path string
}

func (f outsiderFile) ReadAt(b []byte, offset int64) (int, error) {
	if err := f.call(simfs.Read, f.path); err != nil {
		return 0, err
	}
	n, err := f.File.ReadAt(b, offset)
	f.reads.Add(1)
	f.bytes.Add(int64(n))
	return n, err
}

func (f outsiderFile) Close() error {
	f.open.Add(-1)
	return f.File.Close()
}
