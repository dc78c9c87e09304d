// Package hll estimates the number of distinct keys in a stream with a
// HyperLogLog sketch. Sketches of separate streams merge into the sketch of
// their union. A sketch cannot forget a key, nor tell whether it saw one.
package hll

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/tamisdb/tamis/filter"
)

const (
	minPrecision     = 4
	defaultPrecision = 14
	maxPrecision     = 18
)

// Options describe a sketch. The zero value gives a standard error of 0.81%
// in 16 KiB of memory, or about 12 KiB encoded.
type Options struct {
	// Precision p gives 2^p registers and a standard error of 1.04/√(2^p).
	// A register takes a byte in memory and at most 6 bits when encoded.
	// It runs from 4 to 18. Zero means 14.
	Precision int
	// Hasher is as in filter.Options. There is no salt.
	Hasher filter.Hasher
}

// Sketch is a HyperLogLog sketch, made by New or Load. Calls of Estimate may run
// concurrently with one another, but not with a change.
type Sketch struct {
	// The top precision bits of a hash pick a register, which keeps the
	// highest rank seen: the position of the first one in the other bits.
	registers []uint8
	precision uint8
	hasher    filter.Hasher
}

// New returns an empty sketch, or filter.ErrInvalid.
func New(opts Options) (*Sketch, error) {
	p := cmp.Or(opts.Precision, defaultPrecision)
	if p < minPrecision || p > maxPrecision {
		return nil, fmt.Errorf("%w: precision %d; choose from %d to %d", filter.ErrInvalid, p, minPrecision, maxPrecision)
	}
	return &Sketch{registers: make([]uint8, 1<<p), precision: uint8(p), hasher: opts.Hasher}, nil
}

// Add counts key, unless it was counted before.
func (s *Sketch) Add(key []byte) { s.AddHash(s.hasher.Sum64(key)) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (s *Sketch) AddHash(h uint64) {
	p := s.precision % 64
	register := &s.registers[h>>((64-p)%64)]
	// The extra one ends the count where the hash runs out.
	rest := (h<<1 | 1) << ((p - 1) % 64)
	// Nearly always the rank is no record, which a shift shows more cheaply
	// than counting zeros does.
	if rest <= math.MaxUint64>>(*register%64) {
		*register = uint8(bits.LeadingZeros64(rest)) + 1
	}
}

// Clear forgets every key.
func (s *Sketch) Clear() {
	clear(s.registers)
}

// Clone returns a copy of the sketch that shares no memory with it.
func (s *Sketch) Clone() *Sketch {
	c := *s
	c.registers = slices.Clone(s.registers)
	return &c
}

// Size returns the bytes of memory that the registers take.
func (s *Sketch) Size() int { return len(s.registers) }

// Merge makes s count the keys of other too. It returns filter.ErrInvalid if
// other has a different Hasher or a lower precision.
func (s *Sketch) Merge(other *Sketch) error {
	if other.hasher != s.hasher {
		return fmt.Errorf("%w: the sketches have different hashers", filter.ErrInvalid)
	}
	if other.precision < s.precision {
		return fmt.Errorf("%w: cannot merge precision %d into %d; merge the other way round",
			filter.ErrInvalid, other.precision, s.precision)
	}
	if other.precision == s.precision {
		for i, rank := range other.registers {
			s.registers[i] = max(s.registers[i], rank)
		}
		return nil
	}
	for i, rank := range other.registers {
		if rank > 0 {
			// A register gives away all that mattered of its best hash.
			s.AddHash(uint64(i)<<(64-other.precision) | 1<<(64-other.precision)>>rank)
		}
	}
	return nil
}

// Estimate returns the approximate number of distinct keys added. It uses the
// improved estimator of Otmar Ertl, which needs no correction for small counts.
func (s *Sketch) Estimate() int64 {
	var histogram [64]float64
	for _, rank := range s.registers {
		histogram[rank]++
	}
	m := float64(len(s.registers))
	if histogram[0] == m {
		return 0
	}
	// The term for saturated registers is left out: it matters only near 2^64 keys.
	var sum float64
	for rank := len(histogram) - 1; rank > 0; rank-- {
		sum = (sum + histogram[rank]) / 2
	}
	sum += m * sigma(histogram[0]/m)
	return int64(min(math.Round(m*m/(2*math.Ln2)/sum), 1<<62))
}

// sigma sums the series x + x² + 2x⁴ + 4x⁸ + ... for x below 1.
func sigma(x float64) float64 {
	sum := x
	for weight := 1.0; x > 1e-20; weight *= 2 {
		x *= x
		sum += x * weight
	}
	return sum
}
