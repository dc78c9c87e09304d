package filter

import (
	"errors"

	"github.com/tamisdb/tamis/filter/internal/envelope"
)

// The errors of this package and its sub-packages. Test for them with errors.Is.
var (
	// ErrCorrupt means that the bytes are damaged, cut short or not a filter.
	ErrCorrupt = envelope.ErrCorrupt
	// ErrNewerFormat means that a newer release wrote the encoding.
	ErrNewerFormat = envelope.ErrNewerFormat
	// ErrWrongHasher means that the filter was built with another Hasher.
	ErrWrongHasher = envelope.ErrWrongHasher
	// ErrWrongKind means that the encoding is sound but belongs to another package.
	ErrWrongKind = envelope.ErrWrongKind
	// ErrInvalid means that a parameter is impossible, or that two filters are
	// too different to merge.
	ErrInvalid = errors.New("filter: invalid parameter")
	// ErrFull means that a key was not added, and that the filter is unchanged.
	ErrFull = errors.New("filter: full")
)
