package fence

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// countAtMost returns how many of the sorted heads, one at least, are at most h.
// It selects by arithmetic, because a branch on random keys is mispredicted
// every other time, and splits four ways, so that three loads share each wait.
func countAtMost(heads []byte, h uint64) int {
	at, n := unsafe.Pointer(unsafe.SliceData(heads)), len(heads)/8
	above := func(i int) int {
		_, borrow := bits.Sub64(h, binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(at, 8*i))[:]), 0)
		return int(borrow)
	}
	// The answer is in [base, base+n], and base+n never grows.
	base := 0
	for n > 3 {
		quarter := n >> 2
		base += quarter * (3 - above(base+quarter) - above(base+2*quarter) - above(base+3*quarter))
		n -= 3 * quarter
	}
	return base + n - above(base) - above(base+n/2)*(n/3) - above(base+n-1)*(n/2)
}
