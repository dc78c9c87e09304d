package vfs

import (
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// Memory is a file system on the Go heap, for a store that needs no files. All
// paths start at one root, and syncs do nothing. The collector frees a file once
// it has neither a name nor a handle.
type Memory struct {
	*memoryTree
	pinned *memoryDir // nil unless Pin made this value
	path   string     // of pinned
}

type memoryTree struct {
	mu          sync.Mutex // guards the entries of every directory
	root        memoryDir
	descriptors Descriptors
}

type memoryDir struct {
	entries map[string]memoryEntry
	lock    lockState
	removed atomic.Bool
}

// A memoryEntry is a file, a directory, or neither if the name is free.
type memoryEntry struct {
	file *memoryData
	dir  *memoryDir
}

func (e memoryEntry) exists() bool { return e != memoryEntry{} }

// NewMemory returns an empty file system.
func NewMemory() *Memory {
	return &Memory{memoryTree: &memoryTree{root: memoryDir{entries: map[string]memoryEntry{}}}}
}

func (m *Memory) Descriptors() *Descriptors { return &m.descriptors }

// walk returns what is at path, and where it is entered. The root has no parent.
func (m *Memory) walk(path string) (parent *memoryDir, name string, e memoryEntry, err error) {
	e.dir = &m.root
	if m.pinned != nil {
		if relative, ok := Within(m.path, path); ok {
			e.dir, path = m.pinned, relative
		}
	}
	for part := range strings.SplitSeq(filepath.ToSlash(filepath.Clean(path)), "/") {
		switch {
		case part == "" || part == ".":
		case e.file != nil:
			return nil, "", e, syscall.ENOTDIR
		case e.dir == nil || e.dir.removed.Load():
			return nil, "", e, fs.ErrNotExist
		default:
			parent, name, e = e.dir, part, e.dir.entries[part]
		}
	}
	return parent, name, e, nil
}

// at calls do, under the lock, on an entry that exists.
func (m *Memory) at(op, path string, do func(parent *memoryDir, name string, e memoryEntry) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	parent, name, e, err := m.walk(path)
	if err == nil && !e.exists() {
		err = fs.ErrNotExist
	} else if err == nil {
		err = do(parent, name, e)
	}
	return pathError(op, path, err)
}

// add gives e a name that is free.
func (m *Memory) add(op, path string, e memoryEntry) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	parent, name, old, err := m.walk(path)
	if err == nil && old.exists() {
		err = fs.ErrExist
	} else if err == nil {
		parent.entries[name] = e
	}
	return pathError(op, path, err)
}

func (m *Memory) Create(path string, _ fs.FileMode) (File, error) {
	data := &memoryData{}
	if err := m.add("create", path, memoryEntry{file: data}); err != nil {
		return nil, err
	}
	return &memoryFile{data: data, path: path, writable: true}, nil
}

func (m *Memory) Mkdir(path string) error {
	return m.add("mkdir", path, memoryEntry{dir: &memoryDir{entries: map[string]memoryEntry{}}})
}

func (m *Memory) Link(file File, path string) error {
	source, ok := file.(*memoryFile)
	if !ok {
		return pathError("link", path, errors.ErrUnsupported)
	}
	return m.add("link", path, memoryEntry{file: source.data})
}

func (m *Memory) Open(path string) (file File, err error) {
	err = m.at("open", path, func(_ *memoryDir, _ string, e memoryEntry) error {
		if e.file == nil {
			return syscall.EISDIR
		}
		file = &memoryFile{data: e.file, path: path}
		return nil
	})
	return file, err
}

func (m *Memory) Remove(path string) error {
	return m.at("remove", path, func(parent *memoryDir, name string, e memoryEntry) error {
		switch {
		case parent == nil:
			return fs.ErrInvalid
		case e.dir != nil && len(e.dir.entries) > 0:
			return syscall.ENOTEMPTY
		case e.dir != nil:
			e.dir.removed.Store(true)
		}
		delete(parent.entries, name)
		return nil
	})
}

func (m *Memory) Rename(oldPath, newPath string) error {
	return m.at("rename", oldPath, func(parent *memoryDir, name string, e memoryEntry) error {
		newParent, newName, old, err := m.walk(newPath)
		switch _, intoItself := Within(oldPath, newPath); {
		case err != nil:
			return err
		case old.dir != nil:
			return fs.ErrExist
		case parent == nil || (e.dir != nil && intoItself):
			return fs.ErrInvalid
		}
		delete(parent.entries, name)
		newParent.entries[newName] = e
		return nil
	})
}

func (m *Memory) atDir(op, path string, do func(*memoryDir)) error {
	return m.at(op, path, func(_ *memoryDir, _ string, e memoryEntry) error {
		if e.dir == nil {
			return syscall.ENOTDIR
		}
		do(e.dir)
		return nil
	})
}

func (m *Memory) List(dir string) (names []string, err error) {
	err = m.atDir("list", dir, func(d *memoryDir) { names = slices.Sorted(maps.Keys(d.entries)) })
	return names, err
}

func (m *Memory) SyncDir(dir string) error { return m.atDir("sync", dir, func(*memoryDir) {}) }

func (m *Memory) SyncFile(path string) error {
	return m.at("sync", path, func(*memoryDir, string, memoryEntry) error { return nil })
}

func (m *Memory) Pin(dir string) (pinned FS, anchor Anchor, err error) {
	err = m.atDir("open", dir, func(d *memoryDir) {
		pinned, anchor = &Memory{m.memoryTree, d, dir}, &memoryAnchor{dir: d}
	})
	return pinned, anchor, err
}

type memoryAnchor struct {
	dir  *memoryDir
	lock heldLock
}

func (a *memoryAnchor) Lock(shared bool) (bool, error) {
	return false, a.lock.take(&a.dir.lock, shared)
}

func (a *memoryAnchor) Check() error {
	if a.dir.removed.Load() {
		return ErrRemoved
	}
	return nil
}

func (a *memoryAnchor) FreeSpace() int64 { return Unlimited }

func (a *memoryAnchor) Close() error {
	a.lock.release()
	return nil
}
