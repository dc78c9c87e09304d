package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// OS is the real file system.
type OS struct{}

type osFile struct{ *os.File }

func (OS) Create(path string, perm fs.FileMode) (File, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (OS) Open(path string) (File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	adviseRandom(f)
	return osFile{f}, nil
}

func (OS) Remove(path string) error { return os.Remove(path) }
func (OS) Mkdir(path string) error  { return os.Mkdir(path, 0o777) }

// Link links to the file itself, never to a symbolic link that names it.
func (OS) Link(oldPath, newPath string) error {
	target, err := filepath.EvalSymlinks(oldPath)
	if err != nil {
		return err
	}
	return os.Link(target, newPath)
}

func (OS) List(dir string) ([]string, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// IsNotDir reports whether err says that a path is, or goes through, a plain file.
func IsNotDir(err error) bool { return errors.Is(err, syscall.ENOTDIR) }
