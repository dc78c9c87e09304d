package mutable

import (
	"math"

	"github.com/tamisdb/tamis/filter/sizing"
)

// MaxProbes bounds the positions that a key has in an unblocked Bloom filter.
const MaxProbes = 64

// BloomShape returns the size in bytes and the number of probes of an unblocked
// Bloom filter that has at most the given rate at capacity. Its positions, of
// width bits each, come in multiples of 64.
func BloomShape(capacity int64, rate float64, width int64) (size, probes int, err error) {
	if rate, err = Target(capacity, rate); err != nil {
		return 0, 0, err
	}
	// With the probes fixed first, rounding them cannot push the rate over.
	probes = max(1, int(math.Round(-math.Log2(rate))))
	p, err := sizing.Solve(sizing.Bloom{Items: capacity, Rate: rate, Probes: probes})
	if err != nil {
		return 0, 0, err
	}
	bytes := (p.Bits + 63) / 64 * 8 * width
	if err := CheckBytes(float64(bytes)); err != nil {
		return 0, 0, err
	}
	return int(bytes), probes, nil
}
