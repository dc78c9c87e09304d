package filter

import "slices"

// cells divides a filter's memory among its cells as evenly as whole units
// allow: the first few cells are one unit wider than the rest. That is how
// every kind spends a fractional number of bits per key, and how it shrinks:
// with fewer units no cell is wider than before, so each keeps a prefix.
//
//	kind    cell               unit
//	Bloom   block              byte
//	ribbon  group of 64 rows   column, of 64 bits
//	fuse    slot               bit
type cells struct {
	count uint64
	width uint64 // units in a narrow cell
	wide  uint64 // how many cells have one more
}

func divide(units, count uint64) cells {
	if count == 0 {
		return cells{}
	}
	return cells{count: count, width: units / count, wide: units % count}
}

// start returns the number of units before cell i.
func (c *cells) start(i uint64) uint64 { return i*c.width + min(i, c.wide) }

// size returns the number of units in cell i. The borrow of the subtraction
// stands in for a comparison, whose branch could not be predicted.
func (c *cells) size(i uint64) uint64 { return c.width + (i-c.wide)>>63 }

func (c *cells) units() uint64 { return c.count*c.width + c.wide }

// appendPrefixes appends the start of each cell of f, cut to its size in to.
func (f *Filter) appendPrefixes(dst []byte, to cells, unitBytes uint64) []byte {
	dst, out := extend(dst, int(to.units()*unitBytes))
	for i := uint64(0); len(out) > 0; i++ {
		cell := f.data[f.cells.start(i)*unitBytes:]
		out = out[copy(out, cell[:to.size(i)*unitBytes]):]
	}
	return dst
}

// resize lengthens s to n elements, the new ones zero.
func resize[T any](s []T, n int) []T {
	old := len(s)
	s = slices.Grow(s, n-old)[:n]
	clear(s[old:])
	return s
}

// extend appends n zero bytes to dst, and returns them as tail.
func extend(dst []byte, n int) (all, tail []byte) {
	all = resize(dst, len(dst)+n)
	return all, all[len(dst):]
}
