package ranges

import (
	"encoding/binary"
	"math/bits"
)

// A byteSet has a bit for each byte value.
type byteSet [4]uint64

// A hole is a run of values that a byteSet lacks, between two that it has.
type hole struct{ first, size uint8 }

// commonSets describes commonAlphabets.
var commonSets = func() (sets [len(commonAlphabets)]struct {
	set  byteSet
	size uint64
}) {
	for i, a := range commonAlphabets {
		_, _, sets[i].size = a.rank(0)
		for b := range 256 {
			if _, member, _ := a.rank(byte(b)); member {
				sets[i].set[b/64] |= 1 << (b % 64)
			}
		}
	}
	return sets
}()

// setOf returns the values whose mark is 1. The other marks must be 0.
func setOf(marks *[256]uint8) (s byteSet) {
	for i := range 256 / 8 {
		// The product gathers the low bits of eight bytes in the top one.
		s[i/8] |= binary.LittleEndian.Uint64(marks[8*i:]) * 0x0102040810204080 >> 56 << (i % 8 * 8)
	}
	return s
}

func (s *byteSet) within(t *byteSet) bool {
	return s[0]&^t[0]|s[1]&^t[1]|s[2]&^t[2]|s[3]&^t[3] == 0
}

// outline returns the least and the greatest value of s, which is not empty,
// and its n widest holes, the widest first.
func (s *byteSet) outline() (first, last byte, holes [maxRuns - 1]hole, n int) {
	previous := -1
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			b := 64*i + bits.TrailingZeros64(word)
			h := hole{first: uint8(previous + 1), size: uint8(b - previous - 1)}
			if previous < 0 {
				first = byte(b)
			} else if h.size > holes[len(holes)-1].size {
				n = min(n+1, len(holes))
				j := n - 1
				for ; j > 0 && holes[j-1].size < h.size; j-- {
					holes[j] = holes[j-1]
				}
				holes[j] = h
			}
			previous = b
		}
	}
	return first, byte(previous), holes, n
}
