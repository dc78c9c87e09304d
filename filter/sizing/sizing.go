// Package sizing does the arithmetic of choosing a filter's size.
package sizing

import (
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter"
)

const (
	maxCount  = 1 << 62
	maxProbes = 1 << 11 // more than the smallest float64 rate calls for
)

// Bloom holds the four quantities of a classic Bloom filter, which obey
//
//	Rate = (1 - e^(-Probes·Items/Bits))^Probes
//
// Zero stands for unknown.
type Bloom struct {
	Items  int64
	Bits   int64
	Probes int
	Rate   float64
}

// Solve fills in the unknown quantities from two or three known ones, among
// which must be Items or Bits. From two it makes the best use of the bits. From
// Items, Bits and Rate it finds the fewest probes that meet the rate.
//
// The Rate of the result is that of its whole numbers, and so can be a little
// above or below the one asked for. The error is filter.ErrInvalid.
func Solve(b Bloom) (Bloom, error) {
	if err := b.check(); err != nil {
		return Bloom{}, err
	}
	items, bits, probes := float64(b.Items), float64(b.Bits), float64(b.Probes)
	switch {
	case items == 0:
		items = math.Floor(bits / b.bitsPerItem())
	case bits == 0:
		bits = math.Ceil(items * b.bitsPerItem())
	}
	if items < 1 {
		return Bloom{}, invalid("%d bits are too few for one item; give more bits or a higher rate", b.Bits)
	}
	if items > maxCount || bits > maxCount {
		return Bloom{}, invalid("that comes to %.3g items in %.3g bits; the limit is 2^62 of each", items, bits)
	}
	if probes == 0 {
		probes = bestProbes(bits / items)
	}
	if b.Items != 0 && b.Bits != 0 && b.Rate != 0 {
		if best := rate(bits/items, probes); best > b.Rate {
			return Bloom{}, invalid("%d items in %d bits give a rate of %.3g at best; give more bits or a higher rate", b.Items, b.Bits, best)
		}
		for probes > 1 && rate(bits/items, probes-1) <= b.Rate {
			probes--
		}
	}
	return Bloom{Items: int64(items), Bits: int64(bits), Probes: int(probes), Rate: rate(bits/items, probes)}, nil
}

func (b Bloom) check() error {
	known := 0
	for _, given := range []bool{b.Items != 0, b.Bits != 0, b.Probes != 0, b.Rate != 0} {
		if given {
			known++
		}
	}
	switch {
	case b.Items < 0 || b.Bits < 0:
		return invalid("%d items and %d bits; neither can be negative", b.Items, b.Bits)
	case b.Probes < 0 || b.Probes > maxProbes:
		return invalid("%d probes; choose from 1 to %d", b.Probes, maxProbes)
	case !(b.Rate >= 0 && b.Rate < 1):
		return invalidRate(b.Rate)
	case known == 4:
		return invalid("items, bits, probes and rate are all given; leave out the one to compute")
	case known < 2 || b.Items == 0 && b.Bits == 0:
		return invalid("too little to go on; give items or bits, and one more of items, bits, probes and rate")
	}
	return nil
}

// bitsPerItem follows from whichever of Probes and Rate are known.
func (b Bloom) bitsPerItem() float64 {
	probes := float64(b.Probes)
	switch {
	case b.Rate == 0:
		return probes / math.Ln2
	case b.Probes == 0 && b.Rate <= 0.5:
		return -math.Log2(b.Rate) / math.Ln2
	}
	// Above one half the optimum would be less than one probe.
	probes = max(probes, 1)
	// Each form keeps its precision where the other would round to zero or one.
	logFill := math.Log(b.Rate) / probes
	if logFill > -math.Ln2 {
		return -probes / math.Log(-math.Expm1(logFill))
	}
	return -probes / math.Log1p(-math.Pow(b.Rate, 1/probes))
}

func rate(bitsPerItem, probes float64) float64 {
	return math.Pow(-math.Expm1(-probes/bitsPerItem), probes)
}

func bestProbes(bitsPerItem float64) float64 {
	probes := min(max(math.Floor(bitsPerItem*math.Ln2), 1), maxProbes-1)
	if rate(bitsPerItem, probes+1) < rate(bitsPerItem, probes) {
		probes++
	}
	return probes
}

// BitsPerKey returns the least filter.Options.BitsPerKey that gives a large
// filter of this kind at most the given rate: the inverse of filter.Rate. The
// error is filter.ErrInvalid.
//
// A filter of under a million keys can need more. To build one that meets a
// rate whatever its size, set filter.Options.Rate.
func BitsPerKey(kind filter.Kind, rate float64) (float64, error) {
	if rate == 0 {
		return 0, invalidRate(rate)
	}
	if _, err := filter.NewBuilder(filter.Options{Kind: kind, Rate: rate}); err != nil {
		return 0, err
	}
	low, high := float64(filter.MinBitsPerKey), float64(filter.MaxBitsPerKey)
	if filter.Rate(kind, low) <= rate {
		return low, nil
	}
	for high-low > 1e-6 {
		if middle := (low + high) / 2; filter.Rate(kind, middle) > rate {
			low = middle
		} else {
			high = middle
		}
	}
	return high, nil
}

func invalidRate(rate float64) error {
	return invalid("false-positive rate %v; choose between 0 and 1, such as 0.01", rate)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", filter.ErrInvalid, fmt.Sprintf(format, args...))
}
