package engine

import (
	"errors"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// Test for these errors with errors.Is.
var (
	// ErrNotFound means that a key is absent, deleted or expired.
	ErrNotFound = errors.New("key not found")
	// ErrClosed means that the store, snapshot or iterator was closed, or that the
	// transaction is over.
	ErrClosed = fault.ErrClosed
	// ErrLocked means that the store is open elsewhere.
	ErrLocked = fault.ErrLocked
	// ErrReadOnly means that the store was opened with Options.ReadOnly or Follow.
	ErrReadOnly = errors.New("the store is open read-only")
	// ErrConflict means that something which a transaction read has changed since.
	ErrConflict = errors.New("the transaction conflicts with a later write")
	// ErrStale means that a follower needs a file that is gone. Usually the writer has
	// replaced it, and Refresh cures that for later reads.
	ErrStale = errors.New("a file that the follower needs is gone")
	// ErrCorrupt means that a file is damaged or missing. errors.As finds a
	// *CorruptError with the details.
	ErrCorrupt = fault.ErrCorrupt
	// ErrTooLarge means that a key, value or batch is past its limit.
	ErrTooLarge = fault.ErrTooLarge
	// ErrInvalid means that an option or argument makes no sense.
	ErrInvalid = fault.ErrInvalid
	// ErrNoStore means that a directory is missing or empty, or holds something else.
	ErrNoStore = errors.New("not a Tamis store")
	// ErrNewerFormat means that a later release wrote a file.
	ErrNewerFormat = fault.ErrNewerFormat
)

// CorruptError says where a file is damaged. It is a struct with the fields
//
//	File   string // the path
//	Offset int64
//	Reason string
type CorruptError = fault.CorruptError

// Limits, past which a call fails with ErrTooLarge.
const (
	MaxKeyBytes   = entry.MaxKeyBytes   // 65,535
	MaxValueBytes = entry.MaxValueBytes // 256 MiB
	MaxBatchBytes = 1 << 30
)
