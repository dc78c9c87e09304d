package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"sync/atomic"
	"time"
)

// LockName is the empty file that is locked along with its directory.
const LockName = "LOCK"

// Unlimited is the free space of a volume that has no limit, or does not tell it.
const Unlimited int64 = math.MaxInt64

// ErrRemoved means that an open directory, or its lock file, has been removed.
// It does not match fs.ErrNotExist, which callers take for one missing file.
var ErrRemoved = errors.New("the directory or its " + LockName + " file was removed while in use")

// An Anchor is the handle on the directory that FS.Pin has pinned.
type Anchor interface {
	// Lock locks the directory until Close or the end of the process. It fails
	// with fault.ErrLocked and does not wait. It reports whether it had to create
	// the lock file. It is called at most once, before the anchor is shared.
	Lock(shared bool) (created bool, err error)
	// Check returns ErrRemoved if the directory is gone.
	Check() error
	// FreeSpace serves Dir.FreeSpace.
	FreeSpace() int64
	Close() error
}

// Dir is a file system that holds one directory open. Paths under Path lead into
// that directory, wherever it has moved and whatever has taken its place. Once
// it is removed, calls fail with ErrRemoved.
type Dir struct {
	FS
	Path string
	// Outside is the file system as the rest of the process sees it. Paths that a
	// user gives belong there, even if they start with Path.
	Outside FS

	anchor   Anchor
	madeLock bool
	removed  atomic.Bool
}

// OpenDir opens a directory without locking it, and changes no file.
func OpenDir(fsys FS, path string) (*Dir, error) {
	path = filepath.Clean(path)
	pinned, anchor, err := fsys.Pin(path)
	if err != nil {
		return nil, err
	}
	return &Dir{FS: pinned, Path: path, Outside: fsys, anchor: anchor}, nil
}

// LockDir opens a directory and locks it until Close. It fails with
// fault.ErrLocked and does not wait.
func LockDir(fsys FS, path string, shared bool) (*Dir, error) {
	d, err := OpenDir(fsys, path)
	if err != nil {
		return nil, err
	}
	if d.madeLock, err = d.anchor.Lock(shared); err != nil {
		_ = d.Close() // the first error is the one to report
		return nil, err
	}
	return d, nil
}

// Close unlocks the directory and lets go of it. Open files stay open.
func (d *Dir) Close() error { return d.anchor.Close() }

// FreeSpace returns how many more bytes the directory's volume will take from an
// ordinary user, or Unlimited. It is a hint: quotas and other writers may leave less.
func (d *Dir) FreeSpace() int64 { return d.anchor.FreeSpace() }

// RemoveNewLock removes the lock file if LockDir created it, so that a call that
// fails can leave the directory as it was. Only Close may follow.
func (d *Dir) RemoveNewLock() {
	if d.madeLock {
		_ = d.Remove(filepath.Join(d.Path, LockName)) // an empty file does no harm
	}
}

// Check returns an error if the directory has been removed, at the cost of one
// stat. The calls on names do this themselves. Writing to an open file does not,
// and succeeds even though nobody will ever read it, so check before promising
// that a write is safe.
func (d *Dir) Check() error {
	if !d.removed.Load() {
		if err := d.anchor.Check(); !errors.Is(err, ErrRemoved) {
			return err
		}
		d.removed.Store(true)
	}
	return fmt.Errorf("%s: %w; close the store, and open it again or restore it", d.Path, ErrRemoved)
}

// change checks first: a directory that was emptied may hold another store's
// files by now.
func (d *Dir) change(do func() error) error {
	if err := d.Check(); err != nil {
		return err
	}
	err := do()
	if errors.Is(err, fs.ErrNotExist) {
		return d.confirm(err)
	}
	return err
}

// confirm returns the result of a call, unless the directory is gone.
func (d *Dir) confirm(err error) error {
	if gone := d.Check(); gone != nil {
		return gone
	}
	return err
}

func (d *Dir) Create(path string, perm fs.FileMode) (file File, err error) {
	err = d.change(func() error {
		file, err = d.FS.Create(path, perm)
		return err
	})
	return file, err
}

// Open checks afterwards, which proves that the file is not a newcomer of the same name.
func (d *Dir) Open(path string) (File, error) {
	file, err := d.FS.Open(path)
	if err = d.confirm(err); err != nil && file != nil {
		_ = file.Close() // nothing was written
		return nil, err
	}
	return file, err
}

func (d *Dir) List(dir string) ([]string, error) {
	names, err := d.FS.List(dir)
	return names, d.confirm(err)
}

func (d *Dir) SyncDir(dir string) error { return d.confirm(d.FS.SyncDir(dir)) }

func (d *Dir) Remove(path string) error {
	return d.change(func() error { return d.FS.Remove(path) })
}

func (d *Dir) Link(file File, path string) error {
	return d.change(func() error { return d.FS.Link(file, path) })
}

// renamePatience bounds the waits of one Rename.
const renamePatience = 2 * time.Second

// Rename waits a little for a file that is busy. Windows refuses to replace a
// file while anyone has it open, be it a reader of the store or a virus scanner.
func (d *Dir) Rename(oldPath, newPath string) error {
	for pause, waited := time.Millisecond, time.Duration(0); ; pause = min(2*pause, 50*time.Millisecond) {
		err := d.change(func() error { return d.FS.Rename(oldPath, newPath) })
		if !isAny(err, busyErrors) || waited >= renamePatience {
			return err
		}
		time.Sleep(pause)
		waited += pause
	}
}

// Within returns path relative to dir, if it is dir or lies under it. It goes by
// the names alone.
func Within(dir, path string) (relative string, ok bool) {
	relative, err := filepath.Rel(dir, path)
	return relative, err == nil && filepath.IsLocal(relative)
}
