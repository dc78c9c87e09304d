package mutable

import (
	"math"

	"github.com/tamisdb/tamis/filter/sizing"
)

// MaxProbes bounds the positions that a key has in an unblocked Bloom filter.
const MaxProbes = 64

// BloomShape returns the number of positions, a multiple of 64, and of probes
// for an unblocked Bloom filter that has at most the given rate at capacity.
func BloomShape(capacity int64, rate float64) (positions uint64, probes int, err error) {
	if rate, err = Target(capacity, rate); err != nil {
		return 0, 0, err
	}
	// With the probes fixed first, rounding them cannot push the rate over.
	p, err := sizing.Solve(sizing.Bloom{Items: capacity, Rate: rate, Probes: max(1, int(math.Round(-math.Log2(rate))))})
	return (uint64(p.Bits) + 63) &^ 63, p.Probes, err
}
