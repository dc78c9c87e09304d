package ranges_test

import (
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter/ranges"
)

// packed moves the keys next to each other, as they are in a table.
func packed(keys [][]byte) [][]byte {
	all := slices.Concat(keys...)
	for i, key := range keys {
		keys[i], all = all[:len(key)], all[len(key):]
	}
	return keys
}

func BenchmarkBuild(b *testing.B) {
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			keys := packed(w.keys(*keyCount))
			var builder ranges.Builder
			var data []byte
			for b.Loop() {
				must(0, builder.Reset(12))
				for _, key := range keys {
					builder.Add(key)
				}
				data = must(builder.AppendFilter(data[:0]))
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(keys)), "ns/key")
		})
	}
}

func BenchmarkEmptyRange(b *testing.B) {
	for _, w := range append(slices.Clip(workloads), besideKeys) {
		b.Run(w.name, func(b *testing.B) {
			keys := w.keys(*keyCount)
			f, queries := build(keys, 12), w.emptyRanges(keys, *queryCount)
			for i := 0; b.Loop(); i++ {
				if i == len(queries) {
					i = 0
				}
				f.MayContainRange(queries[i][0], queries[i][1])
			}
			b.ReportMetric(100*passing(f, queries), "%pass")
		})
	}
}
