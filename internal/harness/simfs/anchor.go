package simfs

import (
	"io/fs"
	"syscall"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Pin is unseen by the hook, and so is all of its anchor but Lock, which
// makes no lock file.
func (f *FS) Pin(path string) (vfs.FS, vfs.Anchor, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, _, n, err := f.walk(path)
	if err == nil && n == nil {
		err = fs.ErrNotExist
	} else if err == nil && n.entries == nil {
		err = syscall.ENOTDIR
	}
	if err != nil {
		return nil, nil, &fs.PathError{Op: string(Open), Path: path, Err: err}
	}
	f.anchors++
	pinned := &FS{f.disk, n, path}
	return pinned, &anchor{fs: pinned}, nil
}

type anchor struct {
	fs     *FS
	locked bool
}

func (a *anchor) Lock(shared bool) (bool, error) {
	return false, a.fs.at(Lock, a.fs.path, func(_ *node, _ string, n *node) error {
		if n.locks < 0 || (n.locks > 0 && !shared) {
			return fault.ErrLocked
		}
		if n.locks++; !shared {
			n.locks = -1
		}
		a.locked = true
		return nil
	})
}

func (a *anchor) Check() error {
	a.fs.mu.Lock()
	defer a.fs.mu.Unlock()
	if a.fs.pinned.removed {
		return vfs.ErrRemoved
	}
	return nil
}

func (a *anchor) Close() error {
	a.fs.mu.Lock()
	defer a.fs.mu.Unlock()
	if a.locked {
		a.fs.pinned.locks = max(a.fs.pinned.locks-1, 0)
	}
	a.fs.anchors--
	return nil
}
