package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// A claim is a locked directory in which Checkpoint or Repair builds a new store.
type claim struct {
	*vfs.Dir
	made bool // the directory was not there before
}

// claimDir makes and locks a directory, which must be missing or empty.
func claimDir(fsys vfs.FS, dir string) (*claim, error) {
	if dir == "" {
		return nil, errNoDirName
	}
	err := checkVacant(fsys, dir)
	c := &claim{made: errors.Is(err, fs.ErrNotExist)}
	if err == nil || c.made {
		err = vfs.MkdirAll(fsys, dir)
	}
	if err == nil {
		c.Dir, err = vfs.LockDir(fsys, dir, false)
	}
	if err != nil {
		return nil, err
	}
	if err := checkVacant(c.Dir, c.Path); err != nil { // someone else may have been quicker
		c.RemoveNewLock()
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func checkVacant(fsys vfs.FS, dir string) error {
	names, err := fsys.List(dir)
	if slices.ContainsFunc(names, func(name string) bool { return !isBystander(name) }) {
		return fmt.Errorf("%w: the directory is not empty (%w)", ErrInvalid, fs.ErrExist)
	}
	return err
}

// finish unlocks the directory, and returns err. If that is not nil, it first
// removes the new store, and the directory too if it was not there before.
func (c *claim) finish(err error) error {
	// The store is whole or err says why not: no error below would add to that.
	if err == nil {
		_ = c.Close()
		return nil
	}
	// The manifest goes first, so that what is left is never half a store.
	_ = c.Remove(filepath.Join(c.Path, manifest.Name))
	names, _ := c.List(c.Path)
	for _, name := range names {
		if _, ext := manifest.ParseName(name); ext != "" || name == manifest.TempName {
			_ = c.Remove(filepath.Join(c.Path, name))
		}
	}
	c.RemoveNewLock()
	_ = c.Close()
	// The path may lead elsewhere by now, so it must at least be an empty directory.
	if names, listErr := c.Outside.List(c.Path); c.made && listErr == nil && len(names) == 0 {
		_ = c.Outside.Remove(c.Path)
	}
	return err
}
