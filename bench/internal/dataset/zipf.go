package dataset

import "math"

const (
	zipfSkew  = 0.99 // YCSB's; math/rand's Zipf needs more than 1
	zipfDraws = 1 << 20
)

// Zipf is a cycle of ranks with YCSB's popularity: rank 0 is asked for most.
// They are drawn beforehand, since a draw costs as much as the fastest lookup.
type Zipf struct {
	n     int64
	ranks []uint32
}

// NewZipf draws ranks below n, n < 2^32, by the method of Gray et al., "Quickly
// generating billion-record synthetic databases".
func NewZipf(n int64, seed uint64) *Zipf {
	total, firstTwo := zeta(n), zeta(2)
	eta := (1 - math.Pow(2/float64(n), 1-zipfSkew)) / (1 - firstTwo/total)
	z := &Zipf{n: n, ranks: make([]uint32, zipfDraws)}
	salt := Mix(^seed)
	for i := range z.ranks {
		u := float64(Mix(salt+uint64(i))>>11) / (1 << 53)
		switch {
		case u*total < 1:
		case u*total < firstTwo:
			z.ranks[i] = 1
		default:
			z.ranks[i] = uint32(min(float64(n-1), float64(n)*math.Pow(eta*u-eta+1, 1/(1-zipfSkew))))
		}
	}
	return z
}

// Rank returns draw number i.
func (z *Zipf) Rank(i int64) int64 { return int64(z.ranks[i&(zipfDraws-1)]) }

// Scattered returns draw number i as a key number, so that the popular keys are
// not the oldest ones.
func (z *Zipf) Scattered(i int64) int64 { return Below(Mix(uint64(z.Rank(i))), z.n) }

// zeta sums 1/i^skew for i from 1 to n; the long, smooth tail is an integral.
func zeta(n int64) float64 {
	exact := min(n, 1000)
	sum := 0.0
	for i := int64(1); i <= exact; i++ {
		sum += math.Pow(float64(i), -zipfSkew)
	}
	const power = 1 - zipfSkew
	return sum + (math.Pow(float64(n)+0.5, power)-math.Pow(float64(exact)+0.5, power))/power
}
