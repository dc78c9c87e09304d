package filter

import (
	"bytes"
	"math"
	"testing"

	"github.com/tamisdb/tamis/filter/internal/mix"
)

func TestBloomStaysUnderOnePercentAtTenBits(t *testing.T) {
	if testing.Short() {
		t.Skip("makes millions of queries")
	}
	f := build(t, Options{}, randomHashes(300_000, 1))
	absent := randomHashes(2_000_000, 2)
	if rate := float64(passed(f, absent)) / float64(len(absent)); rate > 0.01 {
		t.Errorf("measured rate %v", rate)
	}
}

func TestBloomIsNearTheBestThatBlocksAllow(t *testing.T) {
	// The usual formula for a blocked filter is a lower bound: it takes the
	// fill of a block with a given load to be fixed.
	bound := func(bits float64) float64 {
		best, mean := 1.0, blockBits/bits
		for probes := 1.0; probes <= 24; probes++ {
			rate, weight := 0.0, math.Exp(-mean)
			for load := 0.0; load < 3*mean+50; load++ {
				rate += weight * math.Pow(1-math.Pow(1-1.0/blockBits, probes*load), probes)
				weight *= mean / (load + 1)
			}
			best = min(best, rate)
		}
		return best
	}
	for bits := 2.0; bits <= 24; bits++ {
		if got, limit := Rate(KindBloom, bits), bound(bits/1.02); got > limit {
			t.Errorf("%v bits give %g; the bound for 2%% fewer is %g", bits, got, limit)
		}
	}
}

func TestVectorAndPlainBloomAgree(t *testing.T) {
	if !useAVX2 {
		t.Skip("only the plain code runs here")
	}
	const blocks, salt = 7, 5
	seed, queries := mix.Seed(salt), randomHashes(1000, 2)
	for lanes := 1; lanes <= maxLanes; lanes++ {
		// Dense enough for absent keys to get either answer.
		hashes := randomHashes(int(blocks*blockBits*math.Log(float64(2*lanes)))/lanes, 1)
		plain, vector := make([]byte, blocks*blockBytes), make([]byte, blocks*blockBytes)
		setBits(plain, hashes, seed, lanes)
		setBitsAVX2(vector, hashes, seed, lanes)
		if !bytes.Equal(plain, vector) {
			t.Fatalf("%d lanes: the two set different bits", lanes)
		}
		for size := uint64(len(plain)); size > 0; size-- {
			if size%3 == 2 && size > 2*blocks {
				continue
			}
			f := Filter{data: append(plain, make([]byte, 32)...), seed: seed, cells: divide(size, blocks), lanes: uint8(lanes)}
			for _, h := range queries[size:][:200] {
				if probeBloomAVX2(&f, h) != f.probeBloom(mix.Salted(h, seed)) {
					t.Fatalf("%d lanes in %d bytes: the two disagree on %#x", lanes, size, h)
				}
			}
		}
	}
}

func TestBloomEncodingLeavesRoomForTheVectorLoad(t *testing.T) {
	if tail := bloomParams + commonTail; tail < 32 {
		t.Errorf("only %d bytes follow the last block", tail)
	}
}
