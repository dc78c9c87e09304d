// Package quotient is a filter that can delete keys, merge with another and
// grow, all without the original keys. It stores a fingerprint of fixed width
// for each key, so its rate rises in proportion to the number of keys.
package quotient

import (
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

const (
	// Beyond this load an insert moves too many slots.
	maxLoad         = 0.9
	minQuotientBits = 6
)

var (
	errNoGrowth = fmt.Errorf("%w: it cannot grow further; rebuild with a larger MaxCapacity", filter.ErrFull)
	errCrowded  = fmt.Errorf("%w: too many copies of one key; add a key only as often as it will be deleted", filter.ErrFull)
)

// Options describe a filter.
type Options struct {
	// Capacity is the number of keys that fit before the filter first grows.
	// The number of slots is a power of two, so up to twice as many may fit.
	Capacity int64
	// MaxCapacity is the number of keys up to which Rate holds. Each doubling
	// over Capacity costs a bit per slot until it is used. Zero means Capacity.
	MaxCapacity int64
	// Rate bounds the false-positive rate at MaxCapacity. Zero means 0.01.
	Rate float64
	// Salt and Hasher are as in filter.Options.
	Salt   uint64
	Hasher filter.Hasher
}

// Size returns the bytes of memory that New would take, or the error of New.
func (o Options) Size() (int, error) {
	quotientBits, remainderBits, err := o.shape()
	if err != nil {
		return 0, err
	}
	return int(tableBytes(quotientBits, remainderBits)), nil
}

func (o Options) shape() (quotientBits, remainderBits uint64, err error) {
	rate, err := mutable.Target(o.Capacity, o.Rate)
	if err != nil {
		return 0, 0, err
	}
	if o.MaxCapacity != 0 && o.MaxCapacity < o.Capacity {
		return 0, 0, mutable.Invalid("MaxCapacity %d is below Capacity %d; raise it or leave it zero", o.MaxCapacity, o.Capacity)
	}
	most := max(o.MaxCapacity, o.Capacity)
	quotientBits = quotientBitsFor(o.Capacity)
	width := max(uint64(math.Ceil(math.Log2(float64(most)/rate))), quotientBitsFor(most)+1)
	remainderBits = width - quotientBits
	if width > 64 || remainderBits > mutable.MaxPackedWidth {
		return 0, 0, mutable.Invalid("%d keys at a rate of %v need %d-bit fingerprints, which is too wide; "+
			"ask for fewer keys or a higher rate", most, rate, width)
	}
	return quotientBits, remainderBits, checkBytes(quotientBits, remainderBits)
}

func checkBytes(quotientBits, remainderBits uint64) error {
	return mutable.CheckBytes(tableBytes(quotientBits, remainderBits))
}

func fits(keys int64, quotientBits uint64) bool {
	return quotientBits >= 64 || float64(keys) <= maxLoad*float64(uint64(1)<<quotientBits)
}

func quotientBitsFor(keys int64) uint64 {
	bits := uint64(minQuotientBits)
	for !fits(keys, bits) {
		bits++
	}
	return bits
}

// Filter is a quotient filter, made by New or Load. Queries may run
// concurrently with one another, but not with a change.
type Filter struct {
	table *table
	id    mutable.Identity
}

// New returns an empty filter, or filter.ErrInvalid.
func New(opts Options) (*Filter, error) {
	quotientBits, remainderBits, err := opts.shape()
	if err != nil {
		return nil, err
	}
	return &Filter{newTable(quotientBits, remainderBits), mutable.NewIdentity(opts.Salt, opts.Hasher)}, nil
}

// Add adds key, doubling the filter if it is 90% full. A key that is added
// twice takes two slots and must be deleted twice. Add returns filter.ErrFull
// when the fingerprints have no bit left to double with, which is never before
// MaxCapacity, when doubling would pass the limit on a filter's memory, or when
// about 65,000 copies of a key crowd its place.
func (f *Filter) Add(key []byte) error { return f.AddHash(f.id.Hasher.Sum64(key)) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (f *Filter) AddHash(h uint64) error {
	if keys := f.table.count + 1; !fits(keys, f.table.quotientBits) {
		if err := f.rebuild(keys, f.table); err != nil {
			return err
		}
	}
	if !f.table.insert(f.id.Mix(h)) {
		return errCrowded
	}
	return nil
}

// TestAndAdd adds key, and reports what MayContain would have said before.
// It adds a key that passes too, so that Delete can undo every call.
// The error is that of Add.
func (f *Filter) TestAndAdd(key []byte) (bool, error) {
	return f.TestAndAddHash(f.id.Hasher.Sum64(key))
}

// TestAndAddHash is TestAndAdd for the key whose Hasher.Sum64 is h.
func (f *Filter) TestAndAddHash(h uint64) (bool, error) {
	passed := f.MayContainHash(h)
	return passed, f.AddHash(h)
}

// rebuild replaces the table by one that has room for that many keys, and holds
// the fingerprints of the sources. A larger table takes its longer quotients
// from the remainders.
func (f *Filter) rebuild(keys int64, sources ...*table) error {
	quotientBits, width := max(quotientBitsFor(keys), f.table.quotientBits), f.table.fingerprintBits()
	if quotientBits >= width || checkBytes(quotientBits, width-quotientBits) != nil {
		return errNoGrowth
	}
	t := newTable(quotientBits, width-quotientBits)
	for _, source := range sources {
		for home, remainder := range source.all() {
			if !t.insert(source.join(home, remainder)) {
				return errCrowded
			}
		}
	}
	f.table = t
	return nil
}

// Delete undoes one Add of key. If key is certainly absent it changes nothing
// and returns false. Delete only keys that were added: deleting a false
// positive can make the filter forget another key.
func (f *Filter) Delete(key []byte) bool { return f.DeleteHash(f.id.Hasher.Sum64(key)) }

// DeleteHash is Delete for the key whose Hasher.Sum64 is h.
func (f *Filter) DeleteHash(h uint64) bool { return f.table.remove(f.id.Mix(h)) }

// MayContain reports whether key may be in the filter. False is certain; true
// needs an exact check.
func (f *Filter) MayContain(key []byte) bool { return f.MayContainHash(f.id.Hasher.Sum64(key)) }

// MayContainHash is MayContain for the key whose Hasher.Sum64 is h.
func (f *Filter) MayContainHash(h uint64) bool {
	_, _, ok := f.table.find(f.table.split(f.id.Mix(h)))
	return ok
}

// Merge repeats in f the adds that stand in other, and rebuilds f to do so. The
// two may differ in size, but f keeps its own MaxCapacity and Rate. It returns
// filter.ErrInvalid if they differ in Salt or Hasher, or if other has narrower
// fingerprints, which come of a smaller MaxCapacity/Rate. It returns
// filter.ErrFull as Add does. After an error f is unchanged.
func (f *Filter) Merge(other *Filter) error {
	if err := f.id.CheckMerge(&other.id, true); err != nil {
		return err
	}
	if ours, theirs := f.table.fingerprintBits(), other.table.fingerprintBits(); theirs < ours {
		return mutable.Invalid("cannot merge %d-bit fingerprints into %d-bit ones; merge the other way round", theirs, ours)
	}
	return f.rebuild(f.Len()+other.Len(), f.table, other.table)
}

// Clear forgets every key. The filter keeps the size that it has grown to.
func (f *Filter) Clear() {
	f.table.clear()
}

// Clone returns a copy of the filter that shares no memory with it.
func (f *Filter) Clone() *Filter {
	c := *f
	c.table = f.table.clone()
	return &c
}

// Len returns the number of adds less the number of deletes.
func (f *Filter) Len() int64 { return f.table.count }

// Size returns the bytes of memory that the slots take.
func (f *Filter) Size() int {
	return int(float64(f.table.slots()) * slotBytes(f.table.remainders.Width()))
}

// Fill returns the share of slots in use.
func (f *Filter) Fill() float64 { return math.Ldexp(float64(f.Len()), -int(f.table.quotientBits)) }

// Rate returns the predicted share of absent keys that pass the filter now.
func (f *Filter) Rate() float64 {
	return -math.Expm1(-math.Ldexp(float64(f.Len()), -int(f.table.fingerprintBits())))
}
