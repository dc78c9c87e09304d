// Package cuckoo is a filter that can delete keys, in little more space than a
// Bloom filter, and in less at rates below about 0.1%. Its capacity is fixed:
// a full filter refuses a key, and forgets none. The design is that of Fan,
// Andersen, Kaminsky and Mitzenmacher.
package cuckoo

import (
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

const (
	bucketSlots = 4
	// Inserts start to fail near 97%.
	designLoad = 0.95
	// Narrower fingerprints lead to too few other buckets to reach that load.
	minWidth = 8
	maxWidth = 32
	maxMoves = 2000
)

var errFull = fmt.Errorf("%w: no room for this key; delete keys, or rebuild with a larger capacity "+
	"(one key can be added at most 8 times)", filter.ErrFull)

// Options describe a filter.
type Options struct {
	// Capacity is the number of keys that must fit at one time.
	Capacity int64
	// Rate bounds the false-positive rate at Capacity. Zero means 0.01.
	// Fingerprints have 8 to 32 whole bits, so the real rate is lower: at most
	// 3%, and it cannot be brought under 2e-9.
	Rate float64
	// Salt and Hasher are as in filter.Options.
	Salt   uint64
	Hasher filter.Hasher
}

// Size returns the bytes of memory that New would take, or the error of New.
func (o Options) Size() (int, error) {
	buckets, width, err := o.shape()
	return int(mutable.PackedBytes(buckets*bucketSlots, width)), err
}

func (o Options) shape() (buckets, width uint64, err error) {
	rate, err := mutable.Target(o.Capacity, o.Rate)
	if err != nil {
		return 0, 0, err
	}
	// The margin is for small filters, whose luck varies more.
	keys := float64(o.Capacity)
	count := math.Ceil((keys/designLoad + 3*math.Sqrt(keys) + 16) / bucketSlots)
	bits := max(math.Ceil(math.Log2(2*keys/count/rate+1)), minWidth)
	if bits > maxWidth {
		return 0, 0, mutable.Invalid("false-positive rate %v; a cuckoo filter needs at least 2e-9", rate)
	}
	if err := mutable.CheckBytes(count * bucketSlots * bits / 8); err != nil {
		return 0, 0, err
	}
	return uint64(count), uint64(bits), nil
}

// Filter is a cuckoo filter, made by New or Load. Queries may run concurrently
// with one another, but not with a change.
type Filter struct {
	// Each add leaves a fingerprint in one of the key's two buckets. Zero marks
	// a free slot.
	slots   mutable.Packed
	buckets uint64
	keys    int64
	id      mutable.Identity
}

// New returns an empty filter, or filter.ErrInvalid.
func New(opts Options) (*Filter, error) {
	buckets, width, err := opts.shape()
	if err != nil {
		return nil, err
	}
	return newFilter(buckets, width, mutable.NewIdentity(opts.Salt, opts.Hasher)), nil
}

func newFilter(buckets, width uint64, id mutable.Identity) *Filter {
	return &Filter{slots: mutable.NewPacked(buckets*bucketSlots, width), buckets: buckets, id: id}
}

func (f *Filter) fingerprints() uint64 { return 1<<(f.slots.Width()%64) - 1 }

func (f *Filter) locate(h uint64) (bucket, fingerprint uint64) {
	x := f.id.Mix(h)
	return mix.Reduce(x, f.buckets), 1 + mix.Reduce(mix.Next(x), f.fingerprints())
}

// other maps either bucket of a fingerprint to the other. Subtracting, where
// the paper has XOR, works for any number of buckets.
func (f *Filter) other(bucket, fingerprint uint64) uint64 {
	other := mix.Reduce(mix.Seed(fingerprint), f.buckets) - bucket
	return other + f.buckets&-(other>>63)
}

// find returns a slot of the bucket that holds value.
func (f *Filter) find(bucket, value uint64) (slot uint64, ok bool) {
	for i := range uint64(bucketSlots) {
		if slot := bucket*bucketSlots + i; f.slots.Get(slot) == value {
			return slot, true
		}
	}
	return 0, false
}

func (f *Filter) replace(bucket, old, value uint64) bool {
	slot, ok := f.find(bucket, old)
	if ok {
		f.slots.Set(slot, value)
	}
	return ok
}

// Add adds key, or returns filter.ErrFull and changes nothing. A key that is
// added twice takes two slots and must be deleted twice; at most 8 copies fit.
func (f *Filter) Add(key []byte) error { return f.AddHash(f.id.Hasher.Sum64(key)) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (f *Filter) AddHash(h uint64) error {
	bucket, fingerprint := f.locate(h)
	if !f.replace(bucket, 0, fingerprint) && !f.replace(f.other(bucket, fingerprint), 0, fingerprint) &&
		!f.displace(bucket, fingerprint, h) {
		return errFull
	}
	f.keys++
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

// displace makes room by a random walk, each fingerprint evicting another to
// its other bucket. The choices follow from seed, so a walk that finds no free
// slot can be retraced and undone without having been recorded.
func (f *Filter) displace(bucket, homeless, seed uint64) bool {
	swap := func(move int) {
		slot := bucket*bucketSlots + mix.Seed(seed+uint64(move))%bucketSlots
		evicted := f.slots.Get(slot)
		f.slots.Set(slot, homeless)
		homeless = evicted
	}
	for move := range maxMoves {
		swap(move)
		if bucket = f.other(bucket, homeless); f.replace(bucket, 0, homeless) {
			return true
		}
	}
	for move := maxMoves - 1; move >= 0; move-- {
		bucket = f.other(bucket, homeless)
		swap(move)
	}
	return false
}

// Delete undoes one Add of key. If key is certainly absent it changes nothing
// and returns false. Delete only keys that were added: deleting a false
// positive can make the filter forget another key.
func (f *Filter) Delete(key []byte) bool { return f.DeleteHash(f.id.Hasher.Sum64(key)) }

// DeleteHash is Delete for the key whose Hasher.Sum64 is h.
func (f *Filter) DeleteHash(h uint64) bool {
	bucket, fingerprint := f.locate(h)
	if !f.replace(bucket, fingerprint, 0) && !f.replace(f.other(bucket, fingerprint), fingerprint, 0) {
		return false
	}
	f.keys--
	return true
}

// MayContain reports whether key may be in the filter. False is certain; true
// needs an exact check.
func (f *Filter) MayContain(key []byte) bool { return f.MayContainHash(f.id.Hasher.Sum64(key)) }

// MayContainHash is MayContain for the key whose Hasher.Sum64 is h.
func (f *Filter) MayContainHash(h uint64) bool {
	bucket, fingerprint := f.locate(h)
	a, b := bucket*bucketSlots, f.other(bucket, fingerprint)*bucketSlots
	// With no branch on a slot, the two buckets are fetched at the same time.
	var borrow uint64
	for i := range uint64(bucketSlots) {
		borrow |= (f.slots.Get(a+i) ^ fingerprint - 1) | (f.slots.Get(b+i) ^ fingerprint - 1)
	}
	return borrow>>63 != 0
}

// Clear forgets every key.
func (f *Filter) Clear() {
	clear(f.slots.Bytes())
	f.keys = 0
}

// Clone returns a copy of the filter that shares no memory with it.
func (f *Filter) Clone() *Filter {
	c := *f
	c.slots = f.slots.Clone()
	return &c
}

// Len returns the number of adds less the number of deletes.
func (f *Filter) Len() int64 { return f.keys }

// Size returns the bytes of memory that the slots take.
func (f *Filter) Size() int { return len(f.slots.Bytes()) }

// Fill returns the share of slots in use, at most 95% at capacity.
func (f *Filter) Fill() float64 { return float64(f.keys) / float64(f.buckets*bucketSlots) }

// Rate returns the predicted share of absent keys that pass the filter now.
func (f *Filter) Rate() float64 {
	return -math.Expm1(-2 * bucketSlots * f.Fill() / float64(f.fingerprints()))
}

// AppendBinary appends the encoding of the filter.
// It fails only for the zero value, with filter.ErrInvalid.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	if f.buckets == 0 {
		return dst, mutable.ErrZero
	}
	return f.id.Seal(append(dst, f.slots.Bytes()...), len(dst), envelope.Cuckoo, f.buckets, f.slots.Width()), nil
}

// Load decodes a filter and keeps no reference to data. Its errors are those
// of filter.Load.
func Load(data []byte, h filter.Hasher) (*Filter, error) {
	var buckets, width uint64
	id, payload, err := mutable.Open(data, h, envelope.Cuckoo, &buckets, &width)
	if err != nil {
		return nil, err
	}
	size := uint64(len(payload))
	if width < minWidth || width > maxWidth || buckets < 1 || buckets > size ||
		size != mutable.PackedBytes(buckets*bucketSlots, width) {
		return nil, mutable.Impossible(envelope.Cuckoo)
	}
	f := newFilter(buckets, width, id)
	copy(f.slots.Bytes(), payload)
	for slot := range buckets * bucketSlots {
		f.keys += int64(min(f.slots.Get(slot), 1))
	}
	return f, nil
}
