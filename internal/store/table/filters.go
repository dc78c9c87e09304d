package table

import (
	"errors"
	"fmt"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/internal/store/fault"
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

// FilterBytes and PrefixFilterBytes return the sizes of the stored filters.
func (r *Reader) FilterBytes() int64 { return max(r.named(filterBlock).Size-trailerBytes, 0) }
func (r *Reader) PrefixFilterBytes() int64 {
	return max(r.named(prefixFilterBlock).Size-trailerBytes, 0)
}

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
	if h.Size == 0 || maxBytes <= 0 {
		return Filter{}, nil
	}
	memory, err := offheap.Alloc(int(h.Size))
	if err != nil {
		return Filter{}, err
	}
	stored := memory
	data, err := r.readBlock(h, &stored, new([]byte))
	var full *filter.Filter
	if err == nil {
		full, err = filter.Load(data, hasher)
		err = r.filterError(h, err)
	}
	if err == nil && int64(len(data)) <= maxBytes {
		return Filter{*full, memory}, nil
	}
	defer offheap.Free(memory)
	if err != nil {
		return Filter{}, err
	}
	return shrink(full, hasher, int(maxBytes))
}

func shrink(full *filter.Filter, hasher filter.Hasher, maxBytes int) (Filter, error) {
	data, ok := full.AppendShrunk(nil, maxBytes)
	if !ok {
		return Filter{}, nil
	}
	memory, err := offheap.Alloc(len(data))
	if err != nil {
		return Filter{}, err
	}
	copy(memory, data)
	weaker, err := filter.Load(memory, hasher)
	if err != nil {
		offheap.Free(memory)
		return Filter{}, err
	}
	return Filter{*weaker, memory}, nil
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
