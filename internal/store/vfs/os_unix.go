//go:build unix

package vfs

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// These systems work relative to a directory's descriptor. os.Root does too, but
// it cannot link from one directory to another, and refuses a table that is a
// symbolic link to another volume.

const openToSync, openDirectory = os.O_RDONLY, os.O_RDONLY | unix.O_DIRECTORY

var busyErrors = []error{unix.EBUSY}

// at makes a system call relative to the directory of p.
func (p place) at(op string, call func(dir int) error) (err error) {
	if p.dir == nil {
		err = uninterrupted(unix.AT_FDCWD, call)
	} else {
		err = withDescriptor(p.dir.file, call)
	}
	return pathError(op, p.path, err)
}

func (p place) openOnce(flag int, perm fs.FileMode) (f *os.File, err error) {
	err = p.at("open", func(dir int) error {
		fd, err := unix.Openat(dir, p.name, flag|unix.O_CLOEXEC, uint32(perm))
		if err == nil {
			f = os.NewFile(uintptr(fd), p.path)
		}
		return err
	})
	return f, err
}

func (p place) openForReading() (File, error) {
	f, err := p.open(os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	adviseRandom(f)
	return osFile{f, p}, nil
}

func (p place) remove() error {
	return p.at("remove", func(dir int) error {
		err := unix.Unlinkat(dir, p.name, 0)
		if errors.Is(err, unix.EISDIR) || errors.Is(err, unix.EPERM) { // systems differ in which a directory gets
			if dirErr := unix.Unlinkat(dir, p.name, unix.AT_REMOVEDIR); !IsNotDir(dirErr) {
				return dirErr
			}
		}
		return err
	})
}

func (p place) mkdir() error {
	return p.at("mkdir", func(dir int) error { return unix.Mkdirat(dir, p.name, 0o777) })
}

func (p place) rename(to place) error {
	return p.at("rename", func(oldDir int) error {
		return to.at("to", func(newDir int) error { return unix.Renameat(oldDir, p.name, newDir, to.name) })
	})
}

func (p place) link(to place) error {
	return p.at("link", func(oldDir int) error {
		return to.at("to", func(newDir int) error { return linkat(oldDir, p, newDir, to) })
	})
}

func (p place) syncDir() error {
	if p.dir != nil && p.name == "." {
		return p.dir.file.Sync()
	}
	f, err := p.open(openDirectory, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// control makes a system call on f's descriptor, which stays open meanwhile.
func control(f *os.File, op string, call func(fd int) error) error {
	return pathError(op, f.Name(), withDescriptor(f, call))
}

func withDescriptor(f *os.File, call func(fd int) error) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	if conn.Control(func(fd uintptr) { err = uninterrupted(int(fd), call) }) != nil {
		return fs.ErrClosed
	}
	return err
}

func uninterrupted(fd int, call func(fd int) error) error {
	for {
		if err := call(fd); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func descriptorLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return 256
	}
	return int(min(limit.Cur, 1<<20))
}
