package fence

import (
	"encoding/binary"
	"math/bits"
)

// countAtMost returns how many of the sorted heads, one at least, are at most h.
// It selects by arithmetic, because a branch on random keys is mispredicted
// every other time.
func countAtMost(heads []byte, h uint64) int {
	base := 0
	for n := len(heads) / 8; n > 1; {
		half := n >> 1
		_, above := bits.Sub64(h, binary.LittleEndian.Uint64(heads[8*(base+half):]), 0)
		base += half & (int(above) - 1)
		n -= half
	}
	_, above := bits.Sub64(h, binary.LittleEndian.Uint64(heads[8*base:]), 0)
	return base + 1 - int(above)
}
