package vfs

import "errors"

// Package unix has no Linkat here, and a link by path could land in another
// directory, so files are copied.
func linkat(int, place, int, place) error { return errors.ErrUnsupported }
