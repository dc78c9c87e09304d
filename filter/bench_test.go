package filter

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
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
		for kind := range KindNone {
			var builder Builder
			run(kind.String(), func(dst []byte) []byte {
				_ = builder.Reset(Options{Kind: kind})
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
	hashes := randomHashes(benchQueries, 2)
	for _, n := range benchSizes {
		w := pebbleBloom.NewWriter(pebble.TableFilter)
		for _, key := range randomKeys(n, 1) {
			w.AddKey(key)
		}
		data := w.Finish(nil)
		b.Run(fmt.Sprintf("%d/pebble/key", n), func(b *testing.B) {
			for i := range b.N {
				pebbleBloom.MayContain(pebble.TableFilter, data, absent[i%benchQueries])
			}
		})
		for kind := range KindNone {
			f := build(b, Options{Kind: kind}, randomHashes(n, 1))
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
	w, builder := pebbleBloom.NewWriter(pebble.TableFilter), new(Builder)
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
	key := make([]byte, benchKeyBytes)
	for _, h := range []Hasher{{}, KeyedHasher([16]byte{})} {
		b.Run(h.String(), func(b *testing.B) {
			for b.Loop() {
				h.Sum64(key)
			}
		})
	}
}
