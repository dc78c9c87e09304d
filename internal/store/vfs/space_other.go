//go:build !(linux || darwin || freebsd || dragonfly || windows)

package vfs

func (*osDir) FreeSpace() int64 { return Unlimited }
