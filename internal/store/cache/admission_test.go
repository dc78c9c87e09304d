package cache

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"sort"
	"testing"

	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/countmin"
)

// BenchmarkAdmission compares ways to decide which blocks enter a full cache, on
// the reference store: 143,000 blocks of 35 keys and a 32 MiB cache. Lookups are
// Zipf, and beside each a scan asks for one block, in stretches of 4.
func BenchmarkAdmission(b *testing.B) {
	const blocks, keysPerBlock, capacity = 143_000, 35, 32 << 20
	r := rand.New(rand.NewPCG(1, 0))
	popularity := make([]float64, blocks)
	for rank := range blocks * keysPerBlock {
		popularity[r.IntN(blocks)] += math.Pow(float64(rank+1), -0.99)
	}
	for i := 1; i < blocks; i++ {
		popularity[i] += popularity[i-1]
	}
	lookups := make([]int, 1_000_000)
	for i := range lookups {
		lookups[i] = sort.SearchFloat64s(popularity, r.Float64()*popularity[blocks-1])
	}
	block := make([]byte, typicalBlock)

	for _, policy := range []struct {
		name string
		new  func(*Cache) func(int) bool
	}{
		{"always", func(c *Cache) func(int) bool {
			return admitIf(c, block, func(uint64, bool) bool { return true })
		}},
		{"second-request", func(c *Cache) func(int) bool {
			return func(i int) bool { return request(c, i, block, Data) }
		}},
		{"count-min", func(c *Cache) func(int) bool {
			return admitIf(c, block, moreFrequentThanVictim(b, c, capacity/typicalBlock))
		}},
	} {
		b.Run(policy.name, func(b *testing.B) {
			request, r := policy.new(newCache(b, capacity)), rand.New(rand.NewPCG(2, 0))
			var hits, scan int
			for b.Loop() {
				hits = 0
				for n, i := range lookups {
					if request(i) {
						hits++
					}
					if scan++; n%4 == 0 {
						scan = r.IntN(blocks)
					}
					request(scan)
				}
			}
			b.ReportMetric(100*float64(hits)/float64(len(lookups)), "%hits")
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*2*len(lookups)), "ns/request")
		})
	}
}

// admitIf returns a request function that tells admit of every request.
func admitIf(c *Cache, block []byte, admit func(hash uint64, hit bool) bool) func(int) bool {
	return func(i int) bool {
		hit, hash := has(c, i), key(i).hash()
		if s := c.shard(hash); (admit(hash, hit) || s.hasRoom(len(block))) && !hit {
			s.insert(key(i), hash, block, Data)
		}
		return hit
	}
}

// moreFrequentThanVictim is TinyLFU: a Bloom filter takes each block's first
// request, a count-min sketch the rest, and both age every ten cachefuls. It
// takes no lock, which a real cache would have to.
func moreFrequentThanVictim(b *testing.B, c *Cache, cached int) func(uint64, bool) bool {
	counts, err := countmin.New(countmin.Options{Error: 1 / float64(cached), Confidence: 0.98})
	if err != nil {
		b.Fatal(err)
	}
	var gate *classic.Filter
	requests := 0
	return func(hash uint64, hit bool) bool {
		if requests%(10*cached) == 0 {
			counts.Halve()
			if gate, err = classic.New(classic.Options{Capacity: int64(10 * cached), Rate: 0.02}); err != nil {
				b.Fatal(err)
			}
		}
		if requests++; !gate.MayContainHash(hash) {
			gate.AddHash(hash)
			return false
		}
		count := counts.AddHash(hash, 1)
		return !hit && count > counts.CountHash(victim(c.shard(hash)))
	}
}

// victim returns the hash of the block that the hand would drop next.
func victim(s *shard) uint64 {
	var hash uint64
	for at, moves := s.hand, 0; moves < maxMoves; moves++ {
		if at == s.end {
			at = 0
		}
		key := Key{binary.LittleEndian.Uint64(s.ring[at:]), int64(binary.LittleEndian.Uint64(s.ring[at+8:]))}
		if hash = key.hash(); s.find(key, hash).lives == 0 {
			break
		}
		at += recordHeader + typicalBlock
	}
	return hash
}
