package vfs

import (
	"errors"
	"io/fs"
	"slices"
	"syscall"
)

// IsUnreadable reports whether err comes from the device, or from a checksum of
// the file system, and so means lost data rather than a lack of permission or
// resources.
func IsUnreadable(err error) bool { return isAny(err, unreadableErrors) }

// errNotDir stands in for ENOTDIR, which on Windows also means a missing path.
var errNotDir = errors.New("not a directory")

// IsNotDir reports whether err says that a path is, or goes through, a plain file.
func IsNotDir(err error) bool { return errors.Is(err, errNotDir) || errors.Is(err, syscall.ENOTDIR) }

func isOutOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

func isAny(err error, targets []error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// pathError names the call and the path in an error. Nil stays nil.
func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
