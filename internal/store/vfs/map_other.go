//go:build !unix

package vfs

// No file here has a Map method.
func unmap([]byte) {}
