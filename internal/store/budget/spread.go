package budget

import (
	"math"
	"sort"
	"sync"

	"github.com/tamisdb/tamis/filter"
)

const (
	stepsPerBit = 4
	steps       = filter.MaxBitsPerKey * stepsPerBit
)

// A curve tabulates a kind's false-positive rate at each step of bits per key.
type curve struct {
	rates [steps + 1]float64
	gains [steps]float64 // the fall in rate over each step, made non-increasing
}

var curves = sync.OnceValue(func() *[filter.KindNone]curve {
	all := new([filter.KindNone]curve)
	for kind := range filter.KindNone {
		c := &all[kind]
		for i := range c.rates {
			c.rates[i] = filter.Rate(kind, float64(i)/stepsPerBit)
		}
		// The gains follow the lower convex hull of the rates, so that a flat
		// stretch before a drop is not mistaken for the end of the gains.
		for from := 0; from < steps; {
			to, best := from+1, math.Inf(-1)
			for i := from + 1; i <= steps; i++ {
				if gain := (c.rates[from] - c.rates[i]) / float64(i-from); gain > best {
					to, best = i, gain
				}
			}
			for ; from < to; from++ {
				c.gains[from] = best
			}
		}
	}
	return all
})

func (c *curve) rate(bits float64) float64 {
	at := min(max(bits, 0)*stepsPerBit, steps)
	i := min(int(at), steps-1)
	return c.rates[i] + (c.rates[i+1]-c.rates[i])*(at-float64(i))
}

// waste returns the reads per miss if the items had these bits per key.
func (c *curve) waste(items []Item, bits []float64) (reads float64) {
	for i, item := range items {
		reads += item.Share * c.rate(bits[i])
	}
	return reads
}

// A limit clamps the bits per key of an item.
type limit func(item *Item, bits float64) float64

// spread returns the bits per key that waste least, for total bits in all.
func (c *curve) spread(items []Item, total float64, clamp limit) []float64 {
	// An item takes every step that saves more reads per bit than the price.
	return solve(items, total, -120, 10, func(item *Item, logPrice float64) float64 {
		threshold := math.Exp2(logPrice) * item.Keys / item.Share
		return clamp(item, float64(sort.Search(steps, func(i int) bool { return c.gains[i] <= threshold }))/stepsPerBit)
	})
}

// even gives each item the same bits per key, as far as clamp allows.
func even(items []Item, total float64, clamp limit) []float64 {
	return solve(items, total, -4*filter.MaxBitsPerKey, 0, func(item *Item, x float64) float64 { return clamp(item, -x) })
}

// solve finds by bisection where bitsAt, which falls from low to high, spends
// total. It mixes the two sides of the last interval, to spend it exactly.
func solve(items []Item, total, low, high float64, bitsAt func(item *Item, x float64) float64) []float64 {
	spent := func(x float64) (sum float64) {
		for i := range items {
			sum += items[i].Keys * bitsAt(&items[i], x)
		}
		return sum
	}
	for high-low > 1.0/64 {
		if mid := (low + high) / 2; spent(mid) > total {
			low = mid
		} else {
			high = mid
		}
	}
	mix, more, less := 0.0, spent(low), spent(high)
	if more > less {
		mix = min(max((total-less)/(more-less), 0), 1)
	}
	bits := make([]float64, len(items))
	for i := range items {
		least := bitsAt(&items[i], high)
		bits[i] = least + mix*(bitsAt(&items[i], low)-least)
	}
	return bits
}
