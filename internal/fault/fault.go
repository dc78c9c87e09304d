// Package fault holds the errors that several layers of the store share.
// Package engine exports them to users.
//
// It stays at this path because engine.CorruptError, which is released, is an alias of
// its type.
package fault

import (
	"errors"
	"fmt"
)

var (
	ErrClosed      = errors.New("closed")
	ErrCorrupt     = errors.New("corrupt")
	ErrInvalid     = errors.New("invalid argument")
	ErrLocked      = errors.New("locked")
	ErrNewerFormat = errors.New("written in a newer format")
	ErrTooLarge    = errors.New("too large")
)

// CorruptError says where a file is damaged. It matches ErrCorrupt.
type CorruptError struct {
	File   string // path of the damaged or missing file
	Offset int64  // where the damaged block or frame starts
	Reason string
}

func (e *CorruptError) Error() string {
	return fmt.Sprintf("%s is corrupt at offset %d: %s", e.File, e.Offset, e.Reason)
}

func (e *CorruptError) Unwrap() error { return ErrCorrupt }

// Corrupt returns a *CorruptError.
func Corrupt(file string, offset int64, reason string) error {
	return &CorruptError{File: file, Offset: offset, Reason: reason}
}

// NewerFormat returns the error for a file that a later release wrote.
func NewerFormat(file, format string, found, known uint32) error {
	return fmt.Errorf("%s is %w: %s version %d, and this release reads up to %d; upgrade Tamis",
		file, ErrNewerFormat, format, found, known)
}
