package ranges

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	// maxCell keeps the low part of a cell within one load of 8 bytes.
	maxCell = 1<<56 - 1
	// maxBitsPerCell is the most that a stretch spends of what others left over.
	maxBitsPerCell = 40
)

// cells is an ascending list of numbers from 0 to last, in Elias-Fano form.
// Number i of the list sets bit i + its high part of a bitmap. The low parts
// follow the bitmap, packed.
type cells struct {
	data        []byte // runs on for at least 8 bytes after the list
	last, count uint64
	lowBits     uint
	bitmapBits  uint64
}

func (c *cells) init(data []byte, last, count uint64) {
	// One more low bit costs count bits, and saves half of the bitmap's zeros.
	low := uint(max(0, bits.Len64(last)-bits.Len64(2*count)))
	for (last>>low+1)/2 > count {
		low++
	}
	c.data, c.last, c.count, c.lowBits, c.bitmapBits = data, last, count, low, count+last>>low
}

func (c *cells) size() int { return int((c.bitmapBits + c.count*uint64(c.lowBits) + 7) / 8) }

// mostCells returns among how many cells count numbers can be spread, if their
// list is to fit in size bytes. It is at least 1.
func mostCells(size, count int) uint64 {
	n := uint64(count)
	room := min(8*uint64(max(size, 0)), maxBitsPerCell*n)
	if room < 2*n {
		return max(room/2, 1) // there are no more numbers than cells
	}
	low := room/n - 2
	return (room - n*(low+1)) << low
}

// load returns at least 56 bits, from bit at on.
func (c *cells) load(at uint64) uint64 {
	return binary.LittleEndian.Uint64(c.data[at/8:]) >> (at % 8)
}

func (c *cells) low(i uint64) uint64 {
	return c.load(c.bitmapBits+i*uint64(c.lowBits)) & (1<<c.lowBits - 1)
}

// anyIn reports whether the list has a number from from to to, inclusive.
func (c *cells) anyIn(from, to uint64) bool {
	if from > c.last {
		return false
	}
	if to >= c.last {
		return true
	}
	high := from >> c.lowBits
	at := c.afterZeros(high)
	for i := at - high; i < c.count && at < c.bitmapBits; at++ {
		if c.data[at/8]>>(at%8)&1 == 0 {
			if high++; high > to>>c.lowBits {
				return false
			}
		} else if cell := high<<c.lowBits | c.low(i); cell >= from {
			return cell <= to
		} else {
			i++
		}
	}
	return true // only a forged list ends before c.last
}

// afterZeros returns the place in the bitmap that follows its first n zeros.
func (c *cells) afterZeros(n uint64) uint64 {
	if n == 0 {
		return 0
	}
	bitmap := c.data[:(c.bitmapBits+63)/64*8]
	for at := uint64(0); len(bitmap) >= 8; at, bitmap = at+64, bitmap[8:] {
		zeros := ^binary.LittleEndian.Uint64(bitmap)
		here := uint64(bits.OnesCount64(zeros))
		if n <= here {
			return at + nthBit(zeros, n) + 1
		}
		n -= here
	}
	return c.bitmapBits
}

// nthBit returns the place of the nth set bit of x, counting from 1.
func nthBit(x, n uint64) uint64 {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	sums := x - x>>1&0x5555555555555555
	sums = sums&0x3333333333333333 + sums>>2&0x3333333333333333
	sums = (sums + sums>>4) & 0x0f0f0f0f0f0f0f0f * ones // byte i counts the bits of bytes 0 to i
	at := uint64(bits.TrailingZeros64(((sums|tops)-n*ones)&tops)) &^ 7
	x >>= at
	for n -= sums << 8 >> at & 0xff; n > 1; n-- {
		x &= x - 1
	}
	return at + uint64(bits.TrailingZeros64(x))
}

// appendAll appends the numbers of the list. Even for a forged list they never
// descend, and the last is c.last.
func (c *cells) appendAll(dst []uint64) []uint64 {
	var i, cell uint64
	for at := uint64(0); at < c.bitmapBits; at += 64 {
		for w := binary.LittleEndian.Uint64(c.data[at/8:]); w != 0 && i < c.count-1; w &= w - 1 {
			high := at + uint64(bits.TrailingZeros64(w)) - i
			cell = min(max(cell, high<<c.lowBits|c.low(i)), c.last)
			dst = append(dst, cell)
			i++
		}
	}
	return append(dst, c.last)
}

// appendCells appends the encoding of a list, which must ascend.
func appendCells(dst []byte, list []uint64) []byte {
	var c cells
	c.init(nil, list[len(list)-1], uint64(len(list)))
	start, size := len(dst), c.size()
	dst = slices.Grow(dst, size)[:start+size]
	out := dst[start:]
	clear(out)
	for i, cell := range list {
		at := cell>>c.lowBits + uint64(i)
		out[at/8] |= 1 << (at % 8)
	}

	out = out[c.bitmapBits/8:]
	if len(out) == 0 {
		return dst
	}
	word, held, mask := uint64(out[0]), uint(c.bitmapBits%8), uint64(1)<<c.lowBits-1
	for _, cell := range list {
		word |= cell & mask << held
		if held += c.lowBits; held >= 64 {
			binary.LittleEndian.PutUint64(out, word)
			held -= 64
			out, word = out[8:], cell&mask>>(c.lowBits-held)
		}
	}
	for i := range out {
		out[i] = byte(word >> (8 * i))
	}
	return dst
}
