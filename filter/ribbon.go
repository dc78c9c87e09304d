package filter

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/internal/prefetch"
)

// A ribbon filter is the solution of a linear system over GF(2). Each key
// picks 64 consecutive rows and a random subset of them, whose XOR must equal
// the key's fingerprint. An absent key matches each column with chance 1/2.
//
// Rows are filled almost to the last, which a plain system would not survive.
// So each bucket of starting rows may bump the keys that start early in it to
// the next layer: a further, smaller range of buckets in the same system. See
// Dietzfelbinger, Dillinger, Hübschle-Schneider, Sanders and Walzer,
// arXiv:2109.01892.
//
// Rows are stored in groups of 64, one word per column, so a column is checked
// with two loads and is shed by dropping one word from each group.
const (
	groupRows   = 64
	columnBytes = groupRows / 8
	bucketRows  = 128
	maxColumns  = 32
	maxLayers   = 8
)

// bumpBelow maps a bucket's 2-bit code to the offset below which it bumps.
var bumpBelow = [4]uint8{0, 8, 20, bucketRows}

// ribbonLayers is what a probe needs besides the solution.
type ribbonLayers struct {
	codes   []byte            // four buckets to a byte
	buckets [maxLayers]uint32 // in each layer; zero after the last
}

func (r *ribbonLayers) bumpedBelow(bucket uint64) uint64 {
	return uint64(bumpBelow[r.codes[bucket/4]>>(bucket%4*2)%4])
}

// ribbonGroups includes the rows that the last keys reach past their bucket.
func ribbonGroups(buckets uint64) uint64 { return buckets*bucketRows/groupRows + 1 }

// ribbonSubset returns which of its 64 rows x combines. The first is always one.
func ribbonSubset(x uint64) uint64 { return mix.Next(x) | 1 }

// nextLayer returns what stands for x after it has been bumped.
func nextLayer(x uint64) uint64 { return mix.Seed(x) }

func (f *Filter) probeRibbon(x uint64) bool {
	var base uint64
	for _, buckets := range &f.ribbon.buckets {
		if buckets == 0 {
			break
		}
		rows := uint64(buckets) * bucketRows
		if row := base + mix.Reduce(x, rows); row%bucketRows >= f.ribbon.bumpedBelow(row/bucketRows) {
			return f.matchRows(row, x)
		}
		base, x = base+rows, nextLayer(x)
	}
	// What the last layer bumps is stored nowhere, so it has to pass.
	return true
}

// matchRows reports whether the rows of x, from row on, give its fingerprint.
func (f *Filter) matchRows(row, x uint64) bool {
	group, shift, subset := row/groupRows, row%groupRows, ribbonSubset(x)
	lowMask, highMask := subset<<shift, subset>>1>>(63-shift)
	low := f.data[f.cells.start(group)*columnBytes:]
	high := low[f.cells.size(group)*columnBytes:]
	column := func(low, high []byte) uint64 {
		word := binary.LittleEndian.Uint64(low)&lowMask ^ binary.LittleEndian.Uint64(high)&highMask
		return uint64(bits.OnesCount64(word)) & 1
	}

	// The second group is never the wider. Four columns share one branch, since
	// a branch on one would be a coin toss.
	columns := f.cells.size(group + 1)
	for ; columns >= 4; columns -= 4 {
		l, h := (*[4 * columnBytes]byte)(low), (*[4 * columnBytes]byte)(high)
		got := column(l[:], h[:]) | column(l[8:], h[8:])<<1 | column(l[16:], h[16:])<<2 | column(l[24:], h[24:])<<3
		if got != x%16 {
			return false
		}
		low, high, x = low[len(l):], high[len(h):], x>>4
	}
	var wrong uint64
	for ; columns > 0; columns-- {
		wrong |= column(low, high) ^ x
		low, high, x = low[columnBytes:], high[columnBytes:], x>>1
	}
	return wrong&1 == 0
}

// prefetchRibbon covers the first columns in the first layer, where most
// absent keys end.
func (f *Filter) prefetchRibbon(x uint64) {
	row := mix.Reduce(x, uint64(f.ribbon.buckets[0])*bucketRows)
	prefetch.Line(&f.ribbon.codes[row/bucketRows/4])
	for group := row / groupRows; group <= row/groupRows+1; group++ {
		first := f.data[f.cells.start(group)*columnBytes:]
		prefetch.Line(&first[0])
		prefetch.Line(&first[4*columnBytes-1])
	}
}

func (f *Filter) loadRibbon(body []byte) bool {
	if len(body) == 0 {
		return false
	}
	body, layers := body[:len(body)-1], int(body[len(body)-1])
	if layers < 1 || layers > maxLayers || len(body) < 4*layers {
		return false
	}
	body, sizes := body[:len(body)-4*layers], body[len(body)-4*layers:]
	var buckets uint64
	for i := range layers {
		n := binary.LittleEndian.Uint32(sizes[4*i:])
		if n == 0 {
			return false
		}
		f.ribbon.buckets[i] = n
		buckets += uint64(n)
	}
	codeBytes := (buckets + 3) / 4
	if codeBytes >= uint64(len(body)) {
		return false
	}
	size := uint64(len(body)) - codeBytes
	if size%columnBytes != 0 || size/columnBytes > ribbonGroups(buckets)*maxColumns {
		return false
	}
	f.ribbon.codes, f.cells = body[size:], divide(size/columnBytes, ribbonGroups(buckets))
	f.rate = f.ribbon.rate(f.cells)
	return true
}

// rate follows an absent key through the layers.
func (r *ribbonLayers) rate(columns cells) float64 {
	narrow := math.Ldexp(1, -int(columns.width))
	wideRows := (max(columns.wide, 1) - 1) * groupRows // starts whose second group is wide too
	var rate float64
	var bucket uint64
	reach := 1.0
	for _, buckets := range r.buckets {
		if buckets == 0 {
			break
		}
		var bumped, wide uint64
		for range buckets {
			below := r.bumpedBelow(bucket)
			first := bucket*bucketRows + below
			bucket++
			bumped += below
			wide += max(min(bucket*bucketRows, wideRows), first) - first
		}
		rows := float64(buckets) * bucketRows
		rate += reach * narrow * (rows - float64(bumped) - float64(wide)/2) / rows
		reach *= float64(bumped) / rows
	}
	return rate + reach
}

func (f *Filter) shrinkRibbon(dst []byte, room int) ([]byte, bool) {
	layers := f.data[f.cells.units()*columnBytes : len(f.data)-commonTail]
	// A key is checked against a column only if both of its groups have it.
	if room < len(layers)+2*columnBytes {
		return dst, false
	}
	to := divide(uint64(room-len(layers))/columnBytes, f.cells.count)
	return append(f.appendPrefixes(dst, to, columnBytes), layers...), true
}

// ribbonCurve is the rate of a large ribbon filter. The two constants are
// measured, and TestRateIsTheRealCurve holds them to it.
func ribbonCurve(bitsPerKey float64) float64 {
	const rowsPerKey, codeBitsPerKey = 1.005, 2.0 / bucketRows
	return fingerprintRate(max(bitsPerKey/rowsPerKey-codeBitsPerKey, 0))
}
