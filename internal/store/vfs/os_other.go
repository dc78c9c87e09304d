//go:build !linux

package vfs

import "os"

// Sync is that of os.File here: F_FULLFSYNC on macOS, FlushFileBuffers on
// Windows. These systems get no advice on access patterns.

func (osFile) Prefetch(_, _ int64) {}

func adviseRandom(*os.File) {}
