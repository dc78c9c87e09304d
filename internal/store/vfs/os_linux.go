package vfs

import (
	"os"

	"golang.org/x/sys/unix"
)

// ext4, XFS and F2FS report a failed checksum as EBADMSG, and a damaged
// structure as EUCLEAN. ENODATA is the block layer's error for a bad medium.
var unreadableErrors = []error{unix.EIO, unix.EBADMSG, unix.EUCLEAN, unix.ENODATA}

// Sync skips the timestamps, which recovery does not need.
func (f osFile) Sync() error { return control(f.File, "sync", unix.Fdatasync) }

func (f osFile) Prefetch(offset, length int64) { advise(f.File, offset, length, unix.FADV_WILLNEED) }

func adviseRandom(f *os.File) { advise(f, 0, 0, unix.FADV_RANDOM) }

func advise(f *os.File, offset, length int64, advice int) {
	// Advice that is refused costs speed and nothing else.
	_ = control(f, "advise", func(fd int) error { return unix.Fadvise(fd, offset, length, advice) })
}
