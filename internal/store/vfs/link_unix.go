//go:build unix && !solaris

package vfs

import "golang.org/x/sys/unix"

func linkat(oldDir int, from place, newDir int, to place) error {
	return unix.Linkat(oldDir, from.name, newDir, to.name, unix.AT_SYMLINK_FOLLOW)
}
