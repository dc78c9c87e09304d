//go:build linux || darwin || freebsd || dragonfly

package vfs

import "golang.org/x/sys/unix"

func (d *osDir) FreeSpace() int64 {
	var stat unix.Statfs_t
	err := withDescriptor(d.file, func(fd int) error { return unix.Fstatfs(fd, &stat) })
	// FUSE file systems that do not keep count report no blocks at all.
	if err != nil || stat.Blocks == 0 {
		return Unlimited
	}
	// The types differ by system. BSD's count is negative once the reserve is in use.
	free := max(float64(stat.Bavail), 0) * float64(stat.Bsize)
	if free >= float64(Unlimited) {
		return Unlimited
	}
	return int64(free)
}
