// Package anykind reads a filter without knowing beforehand which package
// wrote it. Importing it links every kind; a program that uses one kind needs
// only that package's Load.
package anykind

import (
	"fmt"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/counting"
	"github.com/tamisdb/tamis/filter/cuckoo"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/quotient"
	"github.com/tamisdb/tamis/filter/ranges"
	"github.com/tamisdb/tamis/filter/scalable"
)

// Filter is what every kind of filter can do. For the rest, assert the type of
// the package that wrote it, such as *filter.Filter or *cuckoo.Filter.
type Filter interface {
	// MayContain reports whether key may be in the set. False is certain.
	MayContain(key []byte) bool
	// Size returns the bytes of memory that the filter takes.
	Size() int
}

// Load verifies an encoding and returns its filter. A fixed filter or a range
// filter refers to data, which must not change while the filter is in use.
//
// The errors are those of filter.Load. A sketch (hll or countmin) cannot test
// for a key, and is filter.ErrWrongKind.
func Load(data []byte, h filter.Hasher) (Filter, error) {
	t, _, err := envelope.Parse(data)
	if err != nil {
		return nil, err
	}
	switch t.Kind {
	case envelope.Bloom, envelope.Ribbon, envelope.Fuse, envelope.None:
		return orNil(filter.Load(data, h))
	case envelope.Classic:
		return orNil(classic.Load(data, h))
	case envelope.Counting:
		return orNil(counting.Load(data, h))
	case envelope.Scalable:
		return orNil(scalable.Load(data, h))
	case envelope.Cuckoo:
		return orNil(cuckoo.Load(data, h))
	case envelope.Quotient:
		return orNil(quotient.Load(data, h))
	case envelope.Range:
		// It hashes nothing, and must not seem to be guarded by a secret.
		if _, _, err := envelope.Open(data, envelope.Identify(h), envelope.Range, envelope.Range); err != nil {
			return nil, err
		}
		return orNil(ranges.Load(data))
	}
	return nil, fmt.Errorf("%w: this is a %v sketch, which counts keys and cannot test for one", filter.ErrWrongKind, t.Kind)
}

// orNil keeps a nil pointer from becoming a Filter that is not nil.
func orNil[F Filter](f F, err error) (Filter, error) {
	if err != nil {
		return nil, err
	}
	return f, nil
}
