//go:build !purego

package filter

import "golang.org/x/sys/cpu"

// The AVX2 routines build the 512-bit mask of a key without looking at its
// block, so little work waits on a cache miss. BenchmarkMiss and BenchmarkBuild
// in internal/cli/catalog, with and without -tags purego, show what they gain.
var useAVX2 = cpu.X86.HasAVX2

// wordTable is a laneTable rearranged by 32-bit word of the block. No lane is
// narrower than a word, so a word overlaps at most two: the lane of its first
// bit and the lane of its last.
type wordTable [2]struct {
	multiplier [blockWords]uint32
	width      [blockWords]uint32
	first      [blockWords]uint32 // relative to the word, wrapping below zero
}

const blockWords = blockBits / 32

// wordTables is indexed by the number of lanes.
var wordTables [maxLanes + 1]wordTable

// keptBytes[blockBytes-n:] masks a block that is n bytes long.
var keptBytes [2 * blockBytes]byte

func init() {
	for i := range blockBytes {
		keptBytes[i] = 0xff
	}
	for lanes := 1; lanes <= maxLanes; lanes++ {
		from, lane := &laneTables[lanes], 0
		for word := range uint32(blockWords) {
			for end, bit := range [2]uint32{32 * word, 32*word + 31} {
				if bit >= from.first[lane]+from.width[lane] {
					lane++
				}
				to := &wordTables[lanes][end]
				to.multiplier[word], to.width[word] = from.multiplier[lane], from.width[lane]
				to.first[word] = from.first[lane] - 32*word
			}
		}
	}
}

// probeBloomAVX2 is f.probeBloom(mix.Salted(hash, f.seed)).
//
//go:noescape
func probeBloomAVX2(f *Filter, hash uint64) bool

// setBitsAVX2 is setBits for at least one hash.
//
//go:noescape
func setBitsAVX2(blocks []byte, hashes []uint64, seed uint64, lanes int)

// probeBatchAVX2 prefetches the blocks of at least one hash, and then stores an
// answer for each. The filter must not be shrunk.
//
//go:noescape
func probeBatchAVX2(f *Filter, hashes []uint64, answers *bool)
