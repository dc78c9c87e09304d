package filter

import (
	"fmt"
	"math"
	"testing"
)

// BenchmarkSpace reports the figures of docs/filters.md that are not timings.
func BenchmarkSpace(b *testing.B) {
	for kind := range KindNone {
		for _, keys := range []int{1000, 30_000, 1_000_000} {
			b.Run(fmt.Sprintf("%v/%d", kind, keys), func(b *testing.B) {
				var rate, bits, runs float64
				for ; b.Loop(); runs++ {
					seed := uint64(runs)
					f := build(b, Options{Kind: kind, Salt: seed}, randomHashes(keys, 2*seed))
					const queries = 1_000_000
					rate += float64(passed(f, randomHashes(queries, 2*seed+1))) / queries
					bits += 8 * float64(f.Size()) / float64(keys)
				}
				b.ReportMetric(100*rate/runs, "%passed")
				b.ReportMetric(bits/runs/-math.Log2(rate/runs), "x-limit")
			})
		}
	}
}

func BenchmarkHasher(b *testing.B) {
	key := make([]byte, 16)
	for _, h := range []Hasher{{}, KeyedHasher([16]byte{})} {
		b.Run(h.String(), func(b *testing.B) {
			for b.Loop() {
				h.Sum64(key)
			}
		})
	}
}
