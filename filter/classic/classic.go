// Package classic is the textbook Bloom filter: keys can be added at any time,
// from many goroutines, and never removed. For a set that is known in full,
// package filter is faster and smaller.
package classic

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

// Options describe a filter.
type Options struct {
	// Capacity is the number of distinct keys to expect. More can be added, at
	// the price of a higher rate.
	Capacity int64
	// Rate is the false-positive rate at Capacity. Zero means 0.01.
	Rate float64
	// Salt and Hasher are as in filter.Options.
	Salt   uint64
	Hasher filter.Hasher
}

// Size returns the bytes of memory that New would take, or the error of New.
func (o Options) Size() (int, error) {
	size, _, err := mutable.BloomShape(o.Capacity, o.Rate, 1)
	return size, err
}

// Filter is a Bloom filter, made by New or Load. All of its methods but those
// that decode into it are safe for concurrent use, and none takes a lock.
type Filter struct {
	words  []atomic.Uint64
	probes int
	id     mutable.Identity
}

// New returns an empty filter, or filter.ErrInvalid.
func New(opts Options) (*Filter, error) {
	size, probes, err := mutable.BloomShape(opts.Capacity, opts.Rate, 1)
	if err != nil {
		return nil, err
	}
	return &Filter{make([]atomic.Uint64, size/8), probes, mutable.NewIdentity(opts.Salt, opts.Hasher)}, nil
}

// Add adds key.
func (f *Filter) Add(key []byte) { f.AddHash(f.id.Hasher.Sum64(key)) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (f *Filter) AddHash(h uint64) { f.TestAndAddHash(h) }

// TestAndAdd adds key, and reports what MayContain would have said before.
// If several goroutines add the same new key at once, more than one of them may
// get false.
func (f *Filter) TestAndAdd(key []byte) bool { return f.TestAndAddHash(f.id.Hasher.Sum64(key)) }

// TestAndAddHash is TestAndAdd for the key whose Hasher.Sum64 is h.
func (f *Filter) TestAndAddHash(h uint64) bool {
	// A locked write waits for its cache line before the next can start. Reading
	// first overlaps the misses, and spares the writes of bits already set.
	var unset [mutable.MaxProbes + 1]uint64
	x, n := f.id.Mix(h), uint64(0)
	for range f.probes {
		unset[n] = x
		n += ^f.bit(x) & 1
		x = mix.Step(x)
	}
	for _, x := range unset[:n] {
		i := f.position(x)
		f.words[i/64].Or(1 << (i % 64))
	}
	return n == 0
}

func (f *Filter) position(x uint64) uint64 { return mix.Reduce(x, 64*uint64(len(f.words))) }

// bit returns a word whose lowest bit is the one that x picks.
func (f *Filter) bit(x uint64) uint64 {
	i := f.position(x)
	return f.words[i/64].Load() >> (i % 64)
}

// MayContain reports whether key may have been added. False is certain; true
// needs an exact check.
func (f *Filter) MayContain(key []byte) bool { return f.MayContainHash(f.id.Hasher.Sum64(key)) }

// MayContainHash is MayContain for the key whose Hasher.Sum64 is h.
func (f *Filter) MayContainHash(h uint64) bool {
	x, left := f.id.Mix(h), f.probes
	// Four probes share one branch, since a branch on one would be a coin toss.
	for ; left >= 4; left -= 4 {
		b := mix.Step(x)
		c := mix.Step(b)
		d := mix.Step(c)
		if f.bit(x)&f.bit(b)&f.bit(c)&f.bit(d)&1 == 0 {
			return false
		}
		x = mix.Step(d)
	}
	all := uint64(1)
	for range left {
		all &= f.bit(x)
		x = mix.Step(x)
	}
	return all != 0
}

// Merge adds the keys of other, making f the union of the two. It returns
// filter.ErrInvalid unless both were made from the same Options.
func (f *Filter) Merge(other *Filter) error {
	if err := f.id.CheckMerge(&other.id, len(f.words) == len(other.words) && f.probes == other.probes); err != nil {
		return err
	}
	for i := range f.words {
		f.words[i].Or(other.words[i].Load())
	}
	return nil
}

// Clear forgets every key. A key that is added meanwhile may be forgotten too.
func (f *Filter) Clear() {
	for i := range f.words {
		f.words[i].Store(0)
	}
}

// Clone returns a copy of the filter that shares no memory with it.
// It holds at least every key whose Add returned before the call.
func (f *Filter) Clone() *Filter {
	c := *f
	c.words = make([]atomic.Uint64, len(f.words))
	for i := range f.words {
		c.words[i].Store(f.words[i].Load())
	}
	return &c
}

// Size returns the bytes of memory that the bits take.
func (f *Filter) Size() int { return 8 * len(f.words) }

// Fill returns the share of bits that are set, about one half at capacity. It
// reads the whole filter, and so do Rate and Len.
func (f *Filter) Fill() float64 {
	var set int64
	for i := range f.words {
		set += int64(bits.OnesCount64(f.words[i].Load()))
	}
	return float64(set) / 64 / float64(len(f.words))
}

// Rate returns the predicted share of absent keys that pass the filter now.
func (f *Filter) Rate() float64 { return math.Pow(f.Fill(), float64(f.probes)) }

// Len estimates the number of distinct keys from the fill. Once every bit is
// set, it is only a lower bound.
func (f *Filter) Len() int64 {
	positions := 64 * float64(len(f.words))
	fill := min(f.Fill(), 1-1/positions)
	return int64(math.Round(-positions / float64(f.probes) * math.Log1p(-fill)))
}

// AppendBinary appends the encoding of the filter, which holds at least every
// key whose Add returned before the call.
// It fails only for the zero value, with filter.ErrInvalid.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	if f.words == nil {
		return dst, mutable.ErrZero
	}
	start := len(dst)
	dst = slices.Grow(dst, f.Size()+8+envelope.Size)
	for i := range f.words {
		dst = binary.LittleEndian.AppendUint64(dst, f.words[i].Load())
	}
	return f.id.Seal(dst, start, envelope.Classic, uint64(f.probes)), nil
}

// Load decodes a filter and keeps no reference to data. Its errors are those
// of filter.Load.
func Load(data []byte, h filter.Hasher) (*Filter, error) {
	var probes uint64
	id, payload, err := mutable.Open(data, h, envelope.Classic, &probes)
	if err != nil {
		return nil, err
	}
	if len(payload) == 0 || len(payload)%8 != 0 || probes < 1 || probes > mutable.MaxProbes {
		return nil, mutable.Impossible(envelope.Classic)
	}
	f := &Filter{make([]atomic.Uint64, len(payload)/8), int(probes), id}
	for i := range f.words {
		f.words[i].Store(binary.LittleEndian.Uint64(payload[8*i:]))
	}
	return f, nil
}
