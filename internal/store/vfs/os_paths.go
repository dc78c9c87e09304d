//go:build !unix

package vfs

import (
	"io/fs"
	"os"
	"path/filepath"
)

// These systems go by paths. A pinned directory knows its real one, which has no
// symbolic link that could be pointed elsewhere.

// Windows syncs only through a handle that may write.
const openToSync, openDirectory = os.O_WRONLY, os.O_RDONLY

func (p place) real() string {
	if p.dir == nil {
		return p.name
	}
	return filepath.Join(p.dir.real, p.name)
}

func (p place) openOnce(flag int, perm fs.FileMode) (*os.File, error) {
	return os.OpenFile(p.real(), flag, perm)
}

func (p place) remove() error { return os.Remove(p.real()) }
func (p place) mkdir() error  { return os.Mkdir(p.real(), 0o777) }

func (p place) link(to place) error {
	target, err := filepath.EvalSymlinks(p.real())
	if err != nil {
		return err
	}
	return os.Link(target, to.real())
}

func (p place) resolve() (string, error) {
	path, err := filepath.Abs(p.real())
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

func descriptorLimit() int { return 1 << 20 }
