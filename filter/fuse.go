package filter

import (
	"encoding/binary"
	"math/bits"

	"github.com/FastFilter/xorfilter"

	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/internal/prefetch"
)

// A binary fuse filter is an array of slots in segments. A key picks a slot in
// each of three consecutive segments, and their XOR is its fingerprint.
//
// Package xorfilter finds the slots' values, 32 bits wide. XOR works bit by
// bit, so their low bits are a filter too, and only as many are stored as the
// budget allows. The probe is written out here so that stored filters do not
// depend on what that package does in future.
const (
	fuseParams      = 13 // seed, slot count, log2 of the segment length
	maxSlotBits     = 32
	maxSegmentShift = 18
)

// fuseSegments is what a probe needs besides the slots.
type fuseSegments struct {
	seed   uint64
	length uint64 // a power of two
}

// fuseSlots returns the three slots of x in ascending order, and its fingerprint.
func (f *Filter) fuseSlots(x uint64) (a, b, c, fingerprint uint64) {
	x += f.fuse.seed
	x = (x ^ x>>33) * 0xff51afd7ed558ccd
	x = (x ^ x>>33) * 0xc4ceb9fe1a85ec53
	x ^= x >> 33
	n := f.fuse.length
	a = mix.Reduce(x, f.cells.count-2*n)
	return a, (a + n) ^ x>>18&(n-1), (a + 2*n) ^ x&(n-1), x ^ x>>32
}

// slot returns a word whose low bits are slot i. The end of the encoding
// leaves room for the load.
func (f *Filter) slot(i uint64) uint64 {
	bit := f.cells.start(i)
	return binary.LittleEndian.Uint64(f.data[bit/8:bit/8+8]) >> (bit % 8)
}

func (f *Filter) probeFuse(x uint64) bool {
	a, b, c, fingerprint := f.fuseSlots(x)
	// The last slot is never wider than the other two.
	return (f.slot(a)^f.slot(b)^f.slot(c)^fingerprint)&(1<<(f.cells.size(c)%64)-1) == 0
}

func (f *Filter) prefetchFuse(x uint64) {
	a, b, c, _ := f.fuseSlots(x)
	prefetch.Line(&f.data[f.cells.start(a)/8])
	prefetch.Line(&f.data[f.cells.start(b)/8])
	prefetch.Line(&f.data[f.cells.start(c)/8])
}

// fuseBuilder is the scratch memory for building fuse filters.
type fuseBuilder struct {
	solver xorfilter.BinaryFuseBuilder
	keys   []uint64
}

// append returns dst and false if it cannot build a sound filter.
func (b *fuseBuilder) append(dst []byte, hashes []uint64, seed uint64, room budget) ([]byte, bool) {
	b.keys = resize(b.keys[:0], len(hashes))
	for i, h := range hashes {
		b.keys[i] = mix.Salted(h, seed)
	}
	solved, err := xorfilter.BuildBinaryFuse[uint32](&b.solver, b.keys)
	if err != nil {
		return dst, false
	}
	slots := uint64(len(solved.Fingerprints))
	to := divide(8*room.fuseBytes(slots, uint64(solved.SegmentLength)), slots)
	out := appendFuse(dst, to, fuseSegments{solved.Seed, uint64(solved.SegmentLength)},
		func(i uint64) uint64 { return uint64(solved.Fingerprints[i]) })

	// A program may link a later xorfilter that hashes differently. That must
	// not turn into false negatives.
	f := Filter{data: out[len(dst):]}
	if !f.loadFuse(f.data) {
		return dst, false
	}
	for _, h := range hashes {
		if !f.probeFuse(mix.Salted(h, seed)) {
			return dst, false
		}
	}
	return out, true
}

// appendFuse packs the low bits of each slot. They add up to whole bytes.
func appendFuse(dst []byte, to cells, segments fuseSegments, slot func(i uint64) uint64) []byte {
	dst, out := extend(dst, int(to.units()/8)+fuseParams)
	var word, filled uint64
	for i := range min(to.count, to.units()) { // the other slots have no bits
		size := to.size(i)
		word |= slot(i) & (1<<size - 1) << filled
		filled += size
		binary.LittleEndian.PutUint64(out, word)
		out, word, filled = out[filled/8:], word>>(filled&^7), filled%8
	}
	binary.LittleEndian.PutUint64(out, segments.seed)
	binary.LittleEndian.PutUint32(out[8:], uint32(to.count))
	out[12] = byte(bits.TrailingZeros64(segments.length))
	return dst
}

func (f *Filter) loadFuse(body []byte) bool {
	if len(body) <= fuseParams {
		return false
	}
	size, params := uint64(len(body)-fuseParams), body[len(body)-fuseParams:]
	slots, shift := uint64(binary.LittleEndian.Uint32(params[8:])), params[12]
	length := uint64(1) << shift
	if shift > maxSegmentShift || slots < 3*length || slots%length != 0 || 8*size > slots*maxSlotBits {
		return false
	}
	f.cells = divide(8*size, slots)
	f.fuse = fuseSegments{seed: binary.LittleEndian.Uint64(params), length: length}
	f.rate = fuseRate(f.cells, length)
	return true
}

func fuseRate(slots cells, segmentLength uint64) float64 {
	// A probe has the extra bit if its last slot does.
	wide := max(slots.wide, 2*segmentLength) - 2*segmentLength
	return fingerprintRate(float64(slots.width) + float64(wide)/float64(slots.count-2*segmentLength))
}

func (f *Filter) shrinkFuse(dst []byte, room int) ([]byte, bool) {
	// No probe ends in the first two segments.
	if room <= fuseParams || 8*uint64(room-fuseParams) <= 2*f.fuse.length {
		return dst, false
	}
	return appendFuse(dst, divide(8*uint64(room-fuseParams), f.cells.count), f.fuse, f.slot), true
}

// fuseCurve is the rate of a fuse filter of a million keys or more.
func fuseCurve(bitsPerKey float64) float64 {
	const slotsPerKey = 1.13
	return fingerprintRate(bitsPerKey / slotsPerKey)
}
