package filter

import (
	"encoding/binary"
	"slices"

	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/internal/prefetch"
)

// A Bloom filter is an array of 512-bit blocks, each split into the same
// number of lanes. A key sets one bit in every lane of one block.
//
// Lanes are what lets it shrink: the start of a block is a filter with fewer
// lanes, each still about half full, which is close to the best use of the
// remaining bits. A probe skips the bits beyond the end of a shortened block.
const (
	blockBytes  = 64
	blockBits   = 8 * blockBytes
	maxLanes    = 16
	bloomParams = 5 // block count, lane count
)

// laneTable places the lanes in a block. Those not in use start at blockBits,
// beyond the end of any block.
type laneTable struct {
	multiplier [maxLanes]uint32
	width      [maxLanes]uint32
	first      [maxLanes]uint32
}

// laneTables is indexed by the number of lanes.
var laneTables = func() (tables [maxLanes + 1]laneTable) {
	for lanes := 1; lanes <= maxLanes; lanes++ {
		t := &tables[lanes]
		for i := range maxLanes {
			t.multiplier[i] = uint32(mix.Seed(uint64(i))) | 1
			t.first[i] = uint32(min(i*blockBits/lanes, blockBits))
			t.width[i] = uint32(min((i+1)*blockBits/lanes, blockBits)) - t.first[i]
		}
	}
	return tables
}()

// bit returns the position in its block of the bit that x has in lane i.
func (t *laneTable) bit(i int, x uint32) uint32 {
	return t.first[i] + (x*t.multiplier[i])>>16*t.width[i]>>16
}

func appendBloom(dst []byte, hashes []uint64, seed uint64, room budget) []byte {
	blocks := room.bloomBlocks()
	lanes, _ := bestLanes(float64(len(hashes)), float64(blocks))
	dst, payload := extend(dst, int(blocks)*blockBytes)
	if useAVX2 {
		// Assembly cannot be preempted, so it gets a few microseconds at a time.
		for some := range slices.Chunk(hashes, 1024) {
			setBitsAVX2(payload, some, seed, lanes)
		}
	} else {
		setBits(payload, hashes, seed, lanes)
	}
	return appendBloomParams(dst, blocks, uint8(lanes))
}

func setBits(blocks []byte, hashes []uint64, seed uint64, lanes int) {
	table := &laneTables[lanes]
	for _, h := range hashes {
		x := mix.Salted(h, seed)
		block := (*[blockBytes]byte)(blocks[mix.Reduce(x, uint64(len(blocks)/blockBytes))*blockBytes:])
		for i := range min(lanes, maxLanes) {
			bit := table.bit(i, uint32(x))
			block[bit/8%blockBytes] |= 1 << (bit % 8)
		}
	}
}

func appendBloomParams(dst []byte, blocks uint64, lanes uint8) []byte {
	return append(binary.LittleEndian.AppendUint32(dst, uint32(blocks)), lanes)
}

func (f *Filter) loadBloom(body []byte) bool {
	size := len(body) - bloomParams
	if size <= 0 {
		return false
	}
	blocks, lanes := uint64(binary.LittleEndian.Uint32(body[size:])), body[size+4]
	if uint64(size) > blocks*blockBytes || lanes < 1 || lanes > maxLanes {
		return false
	}
	f.cells, f.lanes = divide(uint64(size), blocks), lanes
	f.vector = useAVX2
	f.rate = bloomRate(f.keys, f.cells, int(lanes))
	return true
}

// probeBloom branches on four lanes at a time, since a branch on one would be
// a coin toss.
func (f *Filter) probeBloom(x uint64) bool {
	index, table := mix.Reduce(x, f.cells.count), &laneTables[f.lanes]
	block, bits := f.data[f.cells.start(index):], uint32(8*f.cells.size(index))
	var unset byte
	for i := range maxLanes {
		bit := table.bit(i, uint32(x))
		if bit >= bits {
			break
		}
		unset |= ^block[bit/8] >> (bit % 8)
		if i%4 == 3 && unset&1 != 0 {
			return false
		}
	}
	return unset&1 == 0
}

// prefetchShrunkBloom covers both lines that a short block may straddle.
func (f *Filter) prefetchShrunkBloom(x uint64) {
	start := f.cells.start(mix.Reduce(x, f.cells.count))
	prefetch.Line(&f.data[start])
	prefetch.Line(&f.data[start+f.cells.width])
}

func (f *Filter) shrinkBloom(dst []byte, room int) ([]byte, bool) {
	if room <= bloomParams {
		return dst, false
	}
	to := divide(uint64(room-bloomParams), f.cells.count)
	return appendBloomParams(f.appendPrefixes(dst, to, 1), to.count, f.lanes), true
}
