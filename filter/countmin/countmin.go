// Package countmin estimates how often each key occurs in a stream, in fixed
// memory, with the sketch of Cormode and Muthukrishnan. An estimate can be too
// high but never too low, so it finds the frequent keys and says little about
// rare ones.
package countmin

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

// No float64 confidence below 1 calls for more rows.
const maxRows = 40

// Options describe a sketch. The zero value takes 54 KB.
type Options struct {
	// Error bounds how far an estimate exceeds the truth, as a share of Total.
	// A row has e/Error counters of 4 bytes. Zero means 0.001.
	Error float64
	// Confidence is the chance that a key's estimate keeps that bound. There
	// are ln(1/(1-Confidence)) rows. Zero means 0.99.
	Confidence float64
	// Salt and Hasher are as in filter.Options.
	Salt   uint64
	Hasher filter.Hasher
}

// Sketch is a count-min sketch, made by New or Load. Calls of Count may run
// concurrently with one another, but not with a change.
type Sketch struct {
	counters []uint32 // row after row; a key has one counter in each
	width    uint64
	total    uint64
	id       mutable.Identity
}

// New returns an empty sketch, or filter.ErrInvalid.
func New(opts Options) (*Sketch, error) {
	bound, confidence := cmp.Or(opts.Error, 0.001), cmp.Or(opts.Confidence, 0.99)
	if !(bound > 0 && bound < 1 && confidence > 0 && confidence < 1) {
		return nil, mutable.Invalid("error %v with confidence %v; choose both between 0 and 1", bound, confidence)
	}
	width, rows := math.Ceil(math.E/bound), math.Ceil(-math.Log1p(-confidence))
	if err := mutable.CheckBytes(4 * width * rows); err != nil {
		return nil, err
	}
	return &Sketch{
		counters: make([]uint32, int(width*rows)),
		width:    uint64(width),
		id:       mutable.NewIdentity(opts.Salt, opts.Hasher),
	}, nil
}

// Add counts n more occurrences of key, and returns its new Count.
func (s *Sketch) Add(key []byte, n uint32) uint32 { return s.AddHash(s.id.Hasher.Sum64(key), n) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (s *Sketch) AddHash(h uint64, n uint32) uint32 {
	// A counter already above the new estimate is high because of other keys.
	// Leaving it alone keeps their estimates lower.
	count := addSaturating(s.CountHash(h), n)
	for row, x := s.counters, s.id.Mix(h); len(row) > 0; row, x = row[s.width:], mix.Step(x) {
		counter := &row[mix.Reduce(x, s.width)]
		*counter = max(*counter, count)
	}
	s.total = addSaturating(s.total, uint64(n))
	return count
}

func addSaturating[T uint32 | uint64](a, b T) T { return a + min(b, ^a) }

// Count estimates the number of occurrences of key. It is never too low, except
// that counts stop at math.MaxUint32.
func (s *Sketch) Count(key []byte) uint32 { return s.CountHash(s.id.Hasher.Sum64(key)) }

// CountHash is Count for the key whose Hasher.Sum64 is h.
func (s *Sketch) CountHash(h uint64) uint32 {
	count := uint32(math.MaxUint32)
	for row, x := s.counters, s.id.Mix(h); len(row) > 0; row, x = row[s.width:], mix.Step(x) {
		count = min(count, row[mix.Reduce(x, s.width)])
	}
	return count
}

// Total returns the number of occurrences of all keys together.
func (s *Sketch) Total() uint64 { return s.total }

// Size returns the bytes of memory that the counters take.
func (s *Sketch) Size() int { return 4 * len(s.counters) }

// Clear forgets every key.
func (s *Sketch) Clear() {
	clear(s.counters)
	s.total = 0
}

// Clone returns a copy of the sketch that shares no memory with it.
func (s *Sketch) Clone() *Sketch {
	c := *s
	c.counters = slices.Clone(s.counters)
	return &c
}

// Halve halves every count, rounding down. Called at intervals, it makes the
// sketch favour what is frequent now.
func (s *Sketch) Halve() {
	for i := range s.counters {
		s.counters[i] /= 2
	}
	s.total /= 2
}

// Merge adds the counts of other. It returns filter.ErrInvalid unless both
// were made from the same Options.
func (s *Sketch) Merge(other *Sketch) error {
	if err := s.id.CheckMerge(&other.id, len(s.counters) == len(other.counters) && s.width == other.width); err != nil {
		return err
	}
	for i, n := range other.counters {
		s.counters[i] = addSaturating(s.counters[i], n)
	}
	s.total = addSaturating(s.total, other.total)
	return nil
}

// AppendBinary appends the encoding of the sketch.
// It fails only for the zero value, with filter.ErrInvalid.
func (s *Sketch) AppendBinary(dst []byte) ([]byte, error) {
	if s.counters == nil {
		return dst, mutable.ErrZero
	}
	start := len(dst)
	dst = slices.Grow(dst, s.Size()+16+envelope.Size)
	for _, n := range s.counters {
		dst = binary.LittleEndian.AppendUint32(dst, n)
	}
	return s.id.Seal(dst, start, envelope.CountMin, s.width, s.total), nil
}

// Load decodes a sketch and keeps no reference to data. Its errors are those
// of filter.Load.
func Load(data []byte, h filter.Hasher) (*Sketch, error) {
	var width, total uint64
	id, payload, err := mutable.Open(data, h, envelope.CountMin, &width, &total)
	if err != nil {
		return nil, err
	}
	count := uint64(len(payload) / 4)
	if len(payload)%4 != 0 || width < 1 || width > count || count%width != 0 || count/width > maxRows {
		return nil, mutable.Impossible(envelope.CountMin)
	}
	s := &Sketch{counters: make([]uint32, count), width: width, total: total, id: id}
	for i := range s.counters {
		s.counters[i] = binary.LittleEndian.Uint32(payload[4*i:])
	}
	return s, nil
}
