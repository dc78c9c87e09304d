package vfs

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"syscall"
)

var busyErrors = []error{syscall.EBUSY}

func (p place) openForReading() (File, error) {
	f, err := p.open(os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	return osFile{f, p}, nil
}

func (p place) rename(to place) error { return os.Rename(p.real(), to.real()) }

func (p place) syncDir() error {
	f, err := p.open(openDirectory, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// WebAssembly has no file locks, so a lock holds only within the program. Nor
// can it follow a directory that moves, which therefore counts as removed.
type osDir struct {
	path, real string
	file       *os.File // keeps the inode number from being used again
	info       fs.FileInfo
	lock       heldLock
}

var dirLocks sync.Map // real path to *lockState

func (p place) pin() (d *osDir, err error) {
	d = &osDir{path: p.path}
	if d.real, err = p.resolve(); err != nil {
		return nil, err
	}
	if d.file, err = p.open(openDirectory, 0); err != nil {
		return nil, err
	}
	if d.info, err = d.file.Stat(); err == nil && !d.info.IsDir() {
		err = pathError("open", p.path, syscall.ENOTDIR)
	}
	if err != nil {
		return nil, errors.Join(err, d.file.Close())
	}
	return d, nil
}

func (d *osDir) Lock(shared bool) (bool, error) {
	state, _ := dirLocks.LoadOrStore(d.real, new(lockState))
	return false, d.lock.take(state.(*lockState), shared)
}

func (d *osDir) Check() error {
	info, err := os.Stat(d.real)
	if errors.Is(err, fs.ErrNotExist) || (err == nil && !os.SameFile(info, d.info)) {
		return ErrRemoved
	}
	return err
}

func (d *osDir) Close() error {
	d.lock.release()
	return d.file.Close()
}
