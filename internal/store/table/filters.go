package table

import (
	"errors"
	"fmt"

	"github.com/tamisdb/tamis/filter/ranges"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/offheap"
)

// Filter is one of a table's filters, in memory outside the Go heap. The zero
// value is no filter, which passes every key.
type Filter struct {
	filter filter.Filter
	memory []byte
}

func (f *Filter) MayContain(hash uint64) bool {
	return f.memory == nil || f.filter.MayContainHash(hash)
}

func (f *Filter) Prefetch(hash uint64) {
	if f.memory != nil {
		f.filter.Prefetch(hash)
	}
}

// Size returns the bytes of the filter.
func (f *Filter) Size() int64 {
	if f.memory == nil {
		return 0
	}
	return int64(f.filter.Size())
}

// Rate returns the predicted false-positive rate.
func (f *Filter) Rate() float64 {
	if f.memory == nil {
		return 1
	}
	return f.filter.Rate()
}

// Free releases the memory. No probe may be running, or follow.
func (f *Filter) Free() { offheap.Free(f.memory) }

// LoadFilter reads the whole-key filter, weakened to at most maxBytes. The
// secret is the store's hasher for keyed tables.
func (r *Reader) LoadFilter(secret filter.Hasher, maxBytes int64) (Filter, error) {
	return r.loadFilter(r.named(filterBlock), r.Hasher(secret), maxBytes)
}

// LoadPrefixFilter is LoadFilter for the prefix filter.
func (r *Reader) LoadPrefixFilter(secret filter.Hasher, maxBytes int64) (Filter, error) {
	return r.loadFilter(r.named(prefixFilterBlock), r.Hasher(secret), maxBytes)
}

// Hasher returns the hasher of the table's filters.
func (r *Reader) Hasher(secret filter.Hasher) filter.Hasher {
	if r.Keyed {
		return secret
	}
	return filter.Hasher{}
}

func (r *Reader) loadFilter(h Handle, hasher filter.Hasher, maxBytes int64) (Filter, error) {
	f, memory, err := loadWithin(r, h, maxBytes, func(data []byte) (*filter.Filter, error) { return filter.Load(data, hasher) })
	if memory == nil {
		return Filter{}, err
	}
	return Filter{*f, memory}, nil
}

// RangeFilter is a table's range filter, in memory outside the Go heap. The zero
// value is no filter, which passes every range.
type RangeFilter struct {
	filter *ranges.Filter
	memory []byte
}

// MayContain reports false if the table has no key in span.
func (f *RangeFilter) MayContain(span entry.Span) bool {
	return f.filter == nil || f.filter.MayContainRange(span.Lower, span.Upper)
}

// Size returns the bytes of the filter.
func (f *RangeFilter) Size() int64 {
	if f.filter == nil {
		return 0
	}
	return int64(f.filter.Size())
}

// Free releases the memory. No query may be running, or follow.
func (f *RangeFilter) Free() { offheap.Free(f.memory) }

// LoadRangeFilter reads the range filter, weakened to at most maxBytes.
func (r *Reader) LoadRangeFilter(maxBytes int64) (RangeFilter, error) {
	f, memory, err := loadWithin(r, r.named(rangeFilterBlock), maxBytes, ranges.Load)
	return RangeFilter{f, memory}, err
}

type shrinkable interface {
	AppendShrunk(dst []byte, maxBytes int) ([]byte, bool)
}

// loadWithin returns the filter at h and the memory that it lives in, or no
// memory if there is no filter that fits.
func loadWithin[F shrinkable](r *Reader, h Handle, maxBytes int64, load func([]byte) (F, error)) (f F, memory []byte, err error) {
	var none F
	if h.Size == 0 || maxBytes <= 0 {
		return none, nil, nil
	}
	whole, err := offheap.Alloc(int(h.Size))
	if err != nil {
		return none, nil, err
	}
	stored := whole
	data, err := r.readBlock(h, &stored, new([]byte))
	if err == nil {
		f, err = load(data)
		err = r.filterError(h, err)
	}
	if err == nil && int64(len(data)) <= maxBytes {
		return f, whole, nil
	}
	defer offheap.Free(whole)
	if err != nil {
		return none, nil, err
	}
	data, ok := f.AppendShrunk(nil, int(maxBytes))
	if !ok {
		return none, nil, nil
	}
	if memory, err = offheap.Alloc(len(data)); err != nil {
		return none, nil, err
	}
	copy(memory, data)
	if f, err = load(memory); err != nil {
		offheap.Free(memory)
		return none, nil, err
	}
	return f, memory, nil
}

// Sketch returns the HyperLogLog sketch of the keys that have a value.
func (r *Reader) Sketch(secret filter.Hasher) (*hll.Sketch, error) {
	h := r.named(sketchBlock)
	data, err := r.readBlock(h, new([]byte), new([]byte))
	if err != nil {
		return nil, err
	}
	sketch, err := hll.Load(data, r.Hasher(secret))
	return sketch, r.filterError(h, err)
}

// NewSketch returns an empty sketch like those in tables.
func NewSketch(hasher filter.Hasher) (*hll.Sketch, error) {
	return hll.New(hll.Options{Precision: sketchPrecision, Hasher: hasher})
}

func (r *Reader) filterError(h Handle, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, filter.ErrNewerFormat):
		return fmt.Errorf("%s is %w: %w", r.Path, fault.ErrNewerFormat, err)
	}
	return r.corrupt(h.Offset, err.Error())
}
