package fence

import (
	"encoding/binary"
	"fmt"
	"math"
	"testing"
)

func BenchmarkRank(b *testing.B) {
	for _, n := range []int{18, 127} {
		keys := make([][]byte, n)
		for i := range keys {
			keys[i] = binary.BigEndian.AppendUint64(nil, uint64(i)*(math.MaxUint64/uint64(n)))
		}
		var a Array
		a.Parse(Append(nil, keys))
		rank := func(b *testing.B) {
			// Each key depends on the last answer, as the next step of a lookup does.
			key, x := make([]byte, 16), uint64(1)
			for b.Loop() {
				binary.BigEndian.PutUint64(key, x)
				x = (x + uint64(a.Rank(key)) + 1) * 0x9e3779b97f4a7c15
			}
		}
		b.Run(fmt.Sprint(n), rank)
		a.Accelerate()
		b.Run(fmt.Sprint(n, "/accelerated"), rank)
	}
}
