// The benchmarks beside other libraries are here, not in package filter, because
// go mod tidy fetches what the tests of an imported package import.

package catalog

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	bitsandblooms "github.com/bits-and-blooms/bloom/v3"
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
)

const (
	benchKeyBytes = 16
	benchQueries  = 1 << 16 // too many for a branch predictor to learn
	pebbleBloom   = bloom.FilterPolicy(10)
)

var benchSizes = []int{30_000, 1_000_000}

func randomKeys(n int, seed uint64) [][]byte {
	r := rand.New(rand.NewPCG(seed, 0))
	keys, buf := make([][]byte, n), make([]byte, 0, n*benchKeyBytes)
	for i := range keys {
		buf = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(buf, r.Uint64()), r.Uint64())
		keys[i] = buf[i*benchKeyBytes:]
	}
	return keys
}

func finish(b *testing.B, builder *filter.Builder) *filter.Filter {
	data, _ := builder.AppendFilter(nil)
	f, err := filter.Load(data, filter.Hasher{})
	if err != nil {
		b.Fatal(err)
	}
	return f
}

func BenchmarkBuild(b *testing.B) {
	for _, n := range benchSizes {
		keys := randomKeys(n, 1)
		run := func(name string, build func(dst []byte) []byte) {
			b.Run(fmt.Sprintf("%d/%s", n, name), func(b *testing.B) {
				data := build(nil)
				for b.Loop() {
					data = build(data[:0])
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/key")
			})
		}
		w := pebbleBloom.NewWriter(pebble.TableFilter)
		run("pebble", func(dst []byte) []byte {
			for _, key := range keys {
				w.AddKey(key)
			}
			return w.Finish(dst)
		})
		for kind := range filter.KindNone {
			var builder filter.Builder
			run(kind.String(), func(dst []byte) []byte {
				_ = builder.Reset(filter.Options{Kind: kind})
				for _, key := range keys {
					builder.Add(key)
				}
				dst, _ = builder.AppendFilter(dst)
				return dst
			})
		}
	}
}

func BenchmarkMiss(b *testing.B) {
	absent := randomKeys(benchQueries, 2)
	hashes := hashes(benchQueries)
	for _, n := range benchSizes {
		present, w := randomKeys(n, 1), pebbleBloom.NewWriter(pebble.TableFilter)
		for _, key := range present {
			w.AddKey(key)
		}
		data := w.Finish(nil)
		b.Run(fmt.Sprintf("%d/pebble/key", n), func(b *testing.B) {
			for i := range b.N {
				pebbleBloom.MayContain(pebble.TableFilter, data, absent[i%benchQueries])
			}
		})
		for kind := range filter.KindNone {
			builder, _ := filter.NewBuilder(filter.Options{Kind: kind})
			for _, key := range present {
				builder.Add(key)
			}
			f := finish(b, builder)
			b.Run(fmt.Sprintf("%d/%v/key", n, kind), func(b *testing.B) {
				for i := range b.N {
					f.MayContain(absent[i%benchQueries])
				}
			})
			b.Run(fmt.Sprintf("%d/%v/hash", n, kind), func(b *testing.B) {
				for i := range b.N {
					f.MayContainHash(hashes[i%benchQueries])
				}
			})
		}
	}
}

// BenchmarkBeyondCaches probes filters of 120 MB, singly and in batches.
func BenchmarkBeyondCaches(b *testing.B) {
	const keys, queries, batch = 96_000_000, 1 << 21, 256
	absent := randomKeys(queries, 2)
	r, key := rand.New(rand.NewPCG(1, 0)), make([]byte, benchKeyBytes)
	w, builder := pebbleBloom.NewWriter(pebble.TableFilter), new(filter.Builder)
	for range keys {
		binary.LittleEndian.PutUint64(key, r.Uint64())
		w.AddKey(key)
		builder.Add(key)
	}
	data, f := w.Finish(nil), finish(b, builder)

	b.Run("pebble", func(b *testing.B) {
		for i := range b.N {
			pebbleBloom.MayContain(pebble.TableFilter, data, absent[i%queries])
		}
	})
	b.Run("bloom", func(b *testing.B) {
		for i := range b.N {
			f.MayContain(absent[i%queries])
		}
	})
	b.Run("bloom-batched", func(b *testing.B) {
		answers := make([]bool, batch)
		for i := 0; i < b.N; i += batch {
			answers = f.AppendMayContain(answers[:0], absent[i%queries:][:batch])
		}
	})
}

func BenchmarkClassicMiss(b *testing.B) {
	const keys, probes = 1_000_000, 7
	ours, _ := classic.New(classic.Options{Capacity: keys})
	theirs, absent := bitsandblooms.New(8*uint(ours.Size()), probes), randomKeys(benchQueries, 2)
	for _, key := range randomKeys(keys, 1) {
		ours.Add(key)
		theirs.Add(key)
	}
	b.Run("classic", func(b *testing.B) {
		for i := range b.N {
			ours.MayContain(absent[i%benchQueries])
		}
	})
	b.Run("bits-and-blooms", func(b *testing.B) {
		for i := range b.N {
			theirs.Test(absent[i%benchQueries])
		}
	})
}
