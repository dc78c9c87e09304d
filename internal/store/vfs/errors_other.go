//go:build !linux && !windows

package vfs

import "syscall"

var unreadableErrors = []error{syscall.EIO, syscall.EBADMSG}
