// Package vfs is the one door to the file system, so that tests can put a
// failing or forgetful one in its place.
package vfs

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"
)

// FS is a file system. A change to a directory is durable after SyncDir, and a
// change to a file after its Sync. Errors match fs.ErrNotExist and fs.ErrExist
// as those of package os do.
type FS interface {
	// Create makes a file for writing. It fails if the name exists: the name
	// could be a hard link to a file that a checkpoint still needs.
	Create(path string, perm fs.FileMode) (File, error)
	// Open opens a file for reading at random offsets. It cannot be synced.
	Open(path string) (File, error)
	Remove(path string) error
	// Rename replaces newPath atomically.
	Rename(oldPath, newPath string) error
	// Link gives a further name to a file that Open returned. It fails if the file
	// belongs to another file system.
	Link(file File, path string) error
	Mkdir(path string) error
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	// SyncFile makes durable a file that someone else has written.
	SyncFile(path string) error
	// Pin serves OpenDir. It returns the same file system, except that dir and the
	// paths under it stay with the directory that is there now. A type that wraps
	// an FS must wrap that one too.
	Pin(dir string) (FS, Anchor, error)
	// Descriptors returns the supply that open files come from.
	Descriptors() *Descriptors
}

// File is an open file, safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
	Size() (int64, error)
	// Prefetch hints that a range will be read soon, and does not wait for it.
	Prefetch(offset, length int64)
}

// ReadFile returns the contents of a file.
func ReadFile(fsys FS, path string) ([]byte, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil || size == 0 {
		return nil, err
	}
	data := make([]byte, size)
	if _, err := f.ReadAt(data, 0); err != nil {
		return nil, err
	}
	return data, nil
}

// WriteFile creates a file from r and syncs it. It leaves nothing on failure.
func WriteFile(fsys FS, path string, perm fs.FileMode, r io.Reader) error {
	return CreateWith(fsys, path, perm, func(w io.Writer) error {
		_, err := io.Copy(w, r)
		return err
	})
}

// CreateWith creates a file, lets fill write it, and syncs it. It leaves nothing on failure.
func CreateWith(fsys FS, path string, perm fs.FileMode, fill func(io.Writer) error) error {
	f, err := fsys.Create(path, perm)
	if err != nil {
		return err
	}
	if err = fill(io.NewOffsetWriter(f, 0)); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err != nil {
		_ = fsys.Remove(path) // the first error is the one to report
	}
	return err
}

// MkdirAll creates a directory and its missing parents, durably.
func MkdirAll(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	if err := mkdirAll(fsys, dir); err != nil {
		return err
	}
	// Whoever made the directories that were there may not have synced them, and
	// losing any of them loses dir. Some are not ours to sync, or cannot be.
	for parent := filepath.Dir(dir); parent != dir; dir, parent = parent, filepath.Dir(parent) {
		err := fsys.SyncDir(parent)
		if err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, errors.ErrUnsupported) &&
			!errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.EROFS) {
			return err
		}
	}
	return nil
}

func mkdirAll(fsys FS, dir string) error {
	err := fsys.Mkdir(dir)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err = mkdirAll(fsys, parent); err == nil {
			err = fsys.Mkdir(dir)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}
