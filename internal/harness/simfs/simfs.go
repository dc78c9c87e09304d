// Package simfs is a file system in memory for tests. It knows what has been
// synced, so it can show what a power cut may leave, and any call can be made
// to fail.
package simfs

import (
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Op names a call.
type Op string

const (
	Create  Op = "create"
	Open    Op = "open"
	Remove  Op = "remove"
	Rename  Op = "rename"
	Link    Op = "link"
	Mkdir   Op = "mkdir"
	List    Op = "list"
	SyncDir Op = "syncdir"
	Lock    Op = "lock"
	Read    Op = "read"
	Write   Op = "write"
	Sync    Op = "sync"
	Size    Op = "size"
	Close   Op = "close"
)

// Changes reports whether the call can change what a crash leaves.
func (op Op) Changes() bool {
	return slices.Contains([]Op{Create, Remove, Rename, Link, Mkdir, SyncDir, Write, Sync}, op)
}

// A Hook runs before each call, on the caller's goroutine and under no lock. An
// error fails the call: a write is then short, and a sync forgets for good the
// sectors that it did not reach, as Linux does.
type Hook func(op Op, path string) error

// FS is a vfs.FS whose paths are all relative to one root.
type FS struct {
	*disk
	pinned *node  // nil unless Pin made this value
	path   string // of pinned
}

type disk struct {
	descriptors vfs.Descriptors
	hook        atomic.Pointer[Hook]

	mu      sync.Mutex // guards the fields below and every node
	root    *node
	files   map[*file]bool // the open ones
	anchors int
	rules
}

// rules outlast a crash.
type rules struct {
	windows  bool
	capacity int64
}

// A node is a file or, if it has entries, a directory.
type node struct {
	data    []byte  // what a read sees
	durable []byte  // what the device holds
	writes  []write // since the last sync
	writing bool    // once false, data never changes

	entries        map[string]*node
	durableEntries map[string]*node
	changes        []change // since the last sync
	locks          int      // -1 is exclusive
	removed        bool
}

type write struct {
	offset int
	data   []byte
}

// A change gives names to nodes, atomically. A nil node removes the name.
type change map[string]*node

func (c change) apply(entries map[string]*node) {
	for name, n := range c {
		if entries[name] = n; n == nil {
			delete(entries, name)
		}
	}
}

func newDir() *node { return &node{entries: map[string]*node{}, durableEntries: map[string]*node{}} }

func (n *node) change(c change) {
	c.apply(n.entries)
	n.changes = append(n.changes, c)
}

// New returns an empty file system.
func New() *FS { return mount(newDir(), rules{}) }

func mount(root *node, r rules) *FS {
	return &FS{disk: &disk{root: root, files: map[*file]bool{}, rules: r}}
}

// SetHook replaces the hook. Nil is none.
func (f *FS) SetHook(hook Hook) { f.hook.Store(&hook) }

// Handles returns the number of open files and directories.
func (f *FS) Handles() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.files) + f.anchors
}

// call runs do under the lock, and tells it what the hook said.
func (f *FS) call(op Op, path string, do func(injected error) error) error {
	var err error
	if hook := f.hook.Load(); hook != nil && *hook != nil {
		err = (*hook)(op, path)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err = do(err); err == nil || err == io.EOF { //nolint:errorlint // io.EOF is never wrapped
		return err
	}
	return &fs.PathError{Op: string(op), Path: path, Err: err}
}

// at is call for a path, whose directory must exist. The node may be nil.
func (f *FS) at(op Op, path string, do func(dir *node, name string, n *node) error) error {
	return f.descriptors.Retry(func() error { return f.atOnce(op, path, do) })
}

// Descriptors returns a supply of its own, as if the file system were a process.
func (f *FS) Descriptors() *vfs.Descriptors { return &f.descriptors }

func (f *FS) atOnce(op Op, path string, do func(dir *node, name string, n *node) error) error {
	return f.call(op, path, func(injected error) error {
		if injected != nil {
			return injected
		}
		dir, name, n, err := f.walk(path)
		if err != nil {
			return err
		}
		if creates := op == Create || op == Mkdir || op == Link; creates && n != nil {
			return fs.ErrExist
		} else if !creates && n == nil {
			return fs.ErrNotExist
		}
		return do(dir, name, n)
	})
}

func (f *FS) walk(path string) (dir *node, name string, n *node, err error) {
	n = f.root
	if relative, ok := vfs.Within(f.path, path); ok && f.pinned != nil {
		n, path = f.pinned, relative
	}
	for part := range strings.SplitSeq(filepath.ToSlash(filepath.Clean(path)), "/") {
		switch {
		case part == "" || part == ".":
		case n == nil || n.removed:
			return nil, "", nil, fs.ErrNotExist
		case n.entries == nil:
			return nil, "", nil, syscall.ENOTDIR
		default:
			dir, name, n = n, part, n.entries[part]
		}
	}
	return dir, name, n, nil
}

func (f *FS) Create(path string, _ fs.FileMode) (opened vfs.File, err error) {
	err = f.at(Create, path, func(dir *node, name string, _ *node) error {
		n := &node{writing: true}
		dir.change(change{name: n})
		opened = f.open(n, path, true)
		return nil
	})
	return opened, err
}

func (f *FS) Open(path string) (opened vfs.File, err error) {
	err = f.at(Open, path, func(_ *node, _ string, n *node) error {
		opened = f.open(n, path, false)
		return nil
	})
	return opened, err
}

func (f *FS) Remove(path string) error {
	return f.at(Remove, path, func(dir *node, name string, n *node) error {
		if len(n.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		if f.windows && n.writing {
			return syscall.EBUSY
		}
		n.removed = n.entries != nil
		dir.change(change{name: nil})
		return nil
	})
}

// Rename works within one directory.
func (f *FS) Rename(oldPath, newPath string) error {
	return f.at(Rename, oldPath, func(dir *node, name string, n *node) error {
		if filepath.Dir(oldPath) != filepath.Dir(newPath) {
			return syscall.EXDEV
		}
		if f.windows && (n.writing || f.isOpen(dir.entries[filepath.Base(newPath)])) {
			return syscall.EBUSY
		}
		dir.change(change{name: nil, filepath.Base(newPath): n})
		return nil
	})
}

func (f *FS) Link(opened vfs.File, path string) error {
	return f.at(Link, path, func(dir *node, name string, _ *node) error {
		source, ok := opened.(*file)
		if !ok || source.fs.disk != f.disk {
			return syscall.EXDEV
		}
		dir.change(change{name: source.node})
		return nil
	})
}

func (f *FS) SyncFile(path string) error {
	opened, err := f.Open(path)
	if err != nil {
		return err
	}
	defer opened.Close()
	return opened.(*file).sync()
}

func (f *FS) Mkdir(path string) error {
	return f.at(Mkdir, path, func(dir *node, name string, _ *node) error {
		dir.change(change{name: newDir()})
		return nil
	})
}

func (f *FS) List(path string) (names []string, err error) {
	err = f.at(List, path, func(_ *node, _ string, n *node) error {
		if n.entries == nil {
			return syscall.ENOTDIR
		}
		names = slices.Sorted(maps.Keys(n.entries))
		return nil
	})
	return names, err
}

func (f *FS) SyncDir(path string) error {
	return f.at(SyncDir, path, func(_ *node, _ string, n *node) error {
		n.durableEntries, n.changes = maps.Clone(n.entries), nil
		return nil
	})
}

// Place puts a file in an existing directory, in place of any other and unseen
// by the hook. The name is durable, and the contents are if synced is set.
func (f *FS) Place(path string, data []byte, synced bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := &node{data: data, durable: data}
	if !synced {
		n.durable, n.writes = nil, []write{{0, data}}
	}
	dir, name, _, err := f.walk(path)
	if err != nil {
		panic(err)
	}
	dir.entries[name], dir.durableEntries[name] = n, n
}

// Files returns the contents of the files in a directory, unseen by the hook.
// They must not be changed.
func (f *FS) Files(path string) map[string][]byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	files := map[string][]byte{}
	if _, _, dir, _ := f.walk(path); dir != nil {
		for name, n := range dir.entries {
			files[name] = n.share(n.data)
		}
	}
	return files
}
