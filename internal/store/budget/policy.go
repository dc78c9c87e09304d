package budget

import (
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
)

// Policy is a store's filter budget. Its methods need a Kind other than KindNone.
type Policy struct {
	Kind       filter.Kind
	BitsPerKey float64
	Uniform    bool
}

// A filter can be resized only by rewriting its table, so some slack is allowed.
const (
	plannedSlack = 0.02  // of the budget, spent to leave the oldest run alone
	allowedSlack = 0.025 // of the budget, before tables are rewritten
	wasteSlack   = 1.05  // times the reads of the best spread
	sameBits     = 0.02
)

func buildable(_ *Item, bits float64) float64 {
	return min(max(bits, filter.MinBitsPerKey), filter.MaxBitsPerKey)
}

func (p Policy) curve() *curve { return &curves()[p.Kind] }

func (p Policy) uniform(items []Item) []float64 {
	return slices.Repeat([]float64{p.BitsPerKey}, len(items))
}

func current(items []Item) []float64 {
	bits := make([]float64, len(items))
	for i, item := range items {
		bits[i] = item.Bits
	}
	return bits
}

func spent(items []Item, bits []float64) (sum float64) {
	for i, item := range items {
		sum += item.Keys * bits[i]
	}
	return sum
}

// Plan returns the bits per key that each item should have. The last oldest
// items are costly to rewrite: they keep their bits if that is nearly as good.
func (p Policy) Plan(items []Item, oldest int) []float64 {
	if p.Uniform || len(items) <= 1 {
		return p.uniform(items)
	}
	c, total := p.curve(), p.BitsPerKey*Keys(items)
	best := c.spread(items, total, buildable)
	newer := items[:len(items)-oldest]
	if oldest == 0 || len(newer) == 0 {
		return best
	}
	kept := current(items[len(newer):])
	left := (1+plannedSlack)*total - spent(items[len(newer):], kept)
	lazy := append(c.spread(newer, min(left, spent(newer, best)), buildable), kept...)
	if math.Abs(spent(items, lazy)/total-1) < allowedSlack &&
		c.waste(items, lazy) <= min(wasteSlack*c.waste(items, best), c.waste(items, p.uniform(items))) {
		return lazy
	}
	return best
}

// Worst returns the item whose filter most needs rebuilding and its new bits per
// key, or -1 if the tree keeps to the budget and spends it well. Only items that
// are eligible count as candidates.
func (p Policy) Worst(items []Item, oldest int, eligible func(i int) bool) (int, float64) {
	c, plan, now := p.curve(), p.Plan(items, oldest), current(items)
	excess := spent(items, now)/(p.BitsPerKey*Keys(items)) - 1
	limit := min(wasteSlack*c.waste(items, plan), 1.01*c.waste(items, p.uniform(items)))
	if math.Abs(excess) <= allowedSlack && c.waste(items, now) <= limit {
		return -1, 0
	}
	worst, worstGap := -1, sameBits
	for i := range items {
		gap := plan[i] - now[i]
		if excess > allowedSlack {
			gap = -gap
		}
		if gap > worstGap && eligible(i) {
			worst, worstGap = i, gap
		}
	}
	if worst < 0 {
		return -1, 0
	}
	return worst, plan[worst]
}

// Weaken returns bits per key, none above an item's own, that make total bits.
func (p Policy) Weaken(items []Item, total float64) []float64 {
	stored := func(item *Item, bits float64) float64 { return min(bits, item.Bits) }
	if p.Uniform {
		return even(items, total, stored)
	}
	return p.curve().spread(items, total, stored)
}
