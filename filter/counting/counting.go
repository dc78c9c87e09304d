// Package counting is a Bloom filter with a 4-bit counter in place of each bit,
// so that keys can be deleted. It takes four times the memory of package
// classic. Package cuckoo deletes in less space, but can refuse a key.
package counting

import (
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

const (
	counterBits = 4
	// A counter that is saturated has lost count, and stays so for good. That
	// can cause a false positive, where counting down could hide a key.
	saturated = 1<<counterBits - 1
)

// Options describe a filter.
type Options struct {
	// Capacity is the number of distinct keys to expect at one time. More can
	// be added, at the price of a higher rate.
	Capacity int64
	// Rate is the false-positive rate at Capacity. Zero means 0.01.
	Rate float64
	// Salt and Hasher are as in filter.Options.
	Salt   uint64
	Hasher filter.Hasher
}

// Size returns the bytes of memory that New would take, or the error of New.
func (o Options) Size() (int, error) {
	size, _, err := mutable.BloomShape(o.Capacity, o.Rate, counterBits)
	return size, err
}

// Filter is a counting Bloom filter, made by New or Load. Queries may run
// concurrently with one another, but not with a change.
type Filter struct {
	counters []byte // two to a byte, the low half first
	probes   int
	keys     int64
	id       mutable.Identity
}

// New returns an empty filter, or filter.ErrInvalid.
func New(opts Options) (*Filter, error) {
	size, probes, err := mutable.BloomShape(opts.Capacity, opts.Rate, counterBits)
	if err != nil {
		return nil, err
	}
	return &Filter{counters: make([]byte, size), probes: probes, id: mutable.NewIdentity(opts.Salt, opts.Hasher)}, nil
}

// counter returns the byte that holds the counter of x, and its place there.
func (f *Filter) counter(x uint64) (pair *byte, shift uint64) {
	i := mix.Reduce(x, 2*uint64(len(f.counters)))
	return &f.counters[i/2], i % 2 * 4
}

// Add adds key. A key that is added twice must be deleted twice.
func (f *Filter) Add(key []byte) { f.AddHash(f.id.Hasher.Sum64(key)) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (f *Filter) AddHash(h uint64) {
	x := f.id.Mix(h)
	for range f.probes {
		if pair, shift := f.counter(x); *pair>>shift%16 != saturated {
			*pair += 1 << shift
		}
		x = mix.Step(x)
	}
	f.count(1)
}

// TestAndAdd adds key, and reports what MayContain would have said before.
// It adds a key that passes too, so that Delete can undo every call.
func (f *Filter) TestAndAdd(key []byte) bool { return f.TestAndAddHash(f.id.Hasher.Sum64(key)) }

// TestAndAddHash is TestAndAdd for the key whose Hasher.Sum64 is h.
func (f *Filter) TestAndAddHash(h uint64) bool {
	passed := f.MayContainHash(h)
	f.AddHash(h)
	return passed
}

func (f *Filter) count(keys int64) { f.keys += min(keys, math.MaxInt64-f.keys) }

// Delete undoes one Add of key. If key is certainly absent it changes nothing
// and returns false. Delete only keys that were added: deleting a false
// positive can make the filter forget another key.
func (f *Filter) Delete(key []byte) bool { return f.DeleteHash(f.id.Hasher.Sum64(key)) }

// DeleteHash is Delete for the key whose Hasher.Sum64 is h.
func (f *Filter) DeleteHash(h uint64) bool {
	if !f.MayContainHash(h) {
		return false
	}
	x := f.id.Mix(h)
	for range f.probes {
		// A false positive that picks a counter twice can find it at zero.
		if pair, shift := f.counter(x); *pair>>shift%16 != saturated && *pair>>shift%16 != 0 {
			*pair -= 1 << shift
		}
		x = mix.Step(x)
	}
	f.keys = max(f.keys-1, 0)
	return true
}

// MayContain reports whether key may be in the filter. False is certain; true
// needs an exact check.
func (f *Filter) MayContain(key []byte) bool { return f.MayContainHash(f.id.Hasher.Sum64(key)) }

// MayContainHash is MayContain for the key whose Hasher.Sum64 is h.
func (f *Filter) MayContainHash(h uint64) bool {
	x, least := f.id.Mix(h), uint64(saturated)
	for i := range f.probes {
		pair, shift := f.counter(x)
		least = min(least, uint64(*pair)>>shift%16)
		// Four probes share one branch, since a branch on one would be a coin toss.
		if i%4 == 3 && least == 0 {
			break
		}
		x = mix.Step(x)
	}
	return least != 0
}

// Merge repeats in f the adds that stand in other. It returns
// filter.ErrInvalid unless both were made from the same Options.
func (f *Filter) Merge(other *Filter) error {
	if err := f.id.CheckMerge(&other.id, len(f.counters) == len(other.counters) && f.probes == other.probes); err != nil {
		return err
	}
	for i, theirs := range other.counters {
		ours := f.counters[i]
		f.counters[i] = min(ours%16+theirs%16, saturated) | min(ours>>4+theirs>>4, saturated)<<4
	}
	f.count(other.keys)
	return nil
}

// Clear forgets every key.
func (f *Filter) Clear() {
	clear(f.counters)
	f.keys = 0
}

// Clone returns a copy of the filter that shares no memory with it.
func (f *Filter) Clone() *Filter {
	c := *f
	c.counters = slices.Clone(f.counters)
	return &c
}

// Len returns the number of adds less the number of deletes.
func (f *Filter) Len() int64 { return f.keys }

// Size returns the bytes of memory that the counters take.
func (f *Filter) Size() int { return len(f.counters) }

// Fill returns the share of counters above zero, about one half at capacity.
// It reads the whole filter, and so does Rate.
func (f *Filter) Fill() float64 {
	var used int64
	for _, pair := range f.counters {
		used += int64(min(pair%16, 1) + min(pair>>4, 1))
	}
	return float64(used) / 2 / float64(len(f.counters))
}

// Rate returns the predicted share of absent keys that pass the filter now.
func (f *Filter) Rate() float64 { return math.Pow(f.Fill(), float64(f.probes)) }

// AppendBinary appends the encoding of the filter.
// It fails only for the zero value, with filter.ErrInvalid.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	if f.counters == nil {
		return dst, mutable.ErrZero
	}
	return f.id.Seal(append(dst, f.counters...), len(dst), envelope.Counting, uint64(f.probes), uint64(f.keys)), nil
}

// Load decodes a filter and keeps no reference to data. Its errors are those
// of filter.Load.
func Load(data []byte, h filter.Hasher) (*Filter, error) {
	var probes, keys uint64
	id, payload, err := mutable.Open(data, h, envelope.Counting, &probes, &keys)
	if err != nil {
		return nil, err
	}
	if len(payload) == 0 || probes < 1 || probes > mutable.MaxProbes || keys > math.MaxInt64 {
		return nil, mutable.Impossible(envelope.Counting)
	}
	return &Filter{counters: slices.Clone(payload), probes: int(probes), keys: int64(keys), id: id}, nil
}
