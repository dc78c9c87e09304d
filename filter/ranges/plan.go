package ranges

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// A draft is a stretch whose cells have no width yet. Its keys are given as
// offsets from base, in steps of unit.
type draft struct {
	shared     int // bytes that the lead has in common with the one before
	at         int // where plan.bytes has the rest of the lead, and then the model
	tailBytes  int
	modelBytes int
	skip       int // see Filter.search
	prefix     int
	base, unit uint64
	span       uint64 // the last offset
	count      int    // of offsets
	source     int    // where to find the offsets, or blank
}

// blank is the source of a stretch in which every range passes.
const blank = -1

// A plan is a list of drafts. It shares out a number of bytes among them, and
// encodes them. Building and shrinking differ only in where the drafts come from.
type plan struct {
	drafts  []draft
	bytes   []byte
	offsets [][]uint64 // of the drafts of a Builder, in chunks, so that none is ever copied
	used    int        // places taken in offsets, or passed over
	lead    []byte     // of the last draft

	// Scratch space.
	walk, saved, directory []byte
	list                   []uint64
}

const chunkOffsets = 16 * maxStretchKeys

func (p *plan) reset() { p.rewind(planMark{}) }

// A planMark is a state to which a plan can return.
type planMark struct {
	drafts, bytes, used int
	lead                []byte
}

// mark returns the present state. It cancels the mark before.
func (p *plan) mark() planMark {
	p.saved = append(p.saved[:0], p.lead...)
	return planMark{len(p.drafts), len(p.bytes), p.used, p.saved}
}

func (p *plan) rewind(m planMark) {
	p.drafts, p.bytes, p.used, p.lead = p.drafts[:m.drafts], p.bytes[:m.bytes], m.used, append(p.lead[:0], m.lead...)
}

func (p *plan) tail(d *draft) []byte { return p.bytes[d.at:][:d.tailBytes] }

func (p *plan) model(d *draft) model { return p.bytes[d.at+d.tailBytes:][:d.modelBytes] }

func (p *plan) add(lead []byte, m model, d draft) {
	d.shared = commonPrefix(p.lead, lead)
	d.at, d.tailBytes, d.modelBytes = len(p.bytes), len(lead)-d.shared, len(m)
	p.bytes = append(append(p.bytes, lead[d.shared:]...), m...)
	p.drafts, p.lead = append(p.drafts, d), append(p.lead[:0], lead...)
}

// addKeys adds a draft and keeps its offsets, for offsetsOf.
func (p *plan) addKeys(lead []byte, prefix int, m model, positions []uint64) {
	n, base := len(positions), positions[0]
	if free := chunkOffsets - p.used%chunkOffsets; free < n {
		p.used += free
	}
	if p.used/chunkOffsets == len(p.offsets) {
		p.offsets = append(p.offsets, make([]uint64, chunkOffsets))
	}
	d := draft{prefix: prefix, base: base, unit: 1, span: positions[n-1] - base, count: n, source: p.used}
	offsets := p.offsetsOf(&d)
	for i, pos := range positions {
		offsets[i] = pos - base
	}
	p.used += n
	p.add(lead, m, d)
}

func (p *plan) offsetsOf(d *draft) []uint64 {
	return p.offsets[d.source/chunkOffsets][d.source%chunkOffsets:][:d.count]
}

// appendFilter appends an encoding of at most size bytes, or returns false if
// there is no room for any stretch. Every lead starts with prefix.
func (p *plan) appendFilter(dst, prefix []byte, keys, size int, offsetsOf func(*draft) []uint64) ([]byte, bool) {
	room := int64(size) - int64(MinSize+len(prefix))
	// When the records leave too little for cells, the smallest stretches go.
	for fewest := 2; ; fewest *= 2 {
		if len(p.drafts) == 0 || p.drafts[0].source == blank && len(p.drafts) == 1 {
			return dst, false
		}
		p.setSkips(0, len(p.drafts), len(prefix))
		least := p.leastSize()
		if least <= room-room/8 {
			return p.encode(slices.Grow(dst, size), prefix, keys, room-least, offsetsOf), true
		}
		p = p.without(fewest)
	}
}

// setSkips follows Filter.search from the drafts lo to hi. A key that gets
// there has the first common bytes of their leads.
func (p *plan) setSkips(lo, hi, common int) {
	if lo == hi {
		return
	}
	if lo > 0 && hi < len(p.drafts) {
		common = maxKeyBytes
		for i := lo; i <= hi; i++ {
			common = min(common, p.drafts[i].shared)
		}
	}
	mid := (lo + hi) / 2
	p.drafts[mid].skip = common
	p.setSkips(lo, mid, common)
	p.setSkips(mid+1, hi, common)
}

// without returns a plan in which the stretches of fewer than fewest keys are
// blank, and blank neighbours are one.
func (p *plan) without(fewest int) *plan {
	q := new(plan)
	var lead []byte
	for _, d := range p.drafts {
		lead = append(lead[:d.shared], p.tail(&d)...)
		if d.count >= fewest {
			q.add(lead, p.model(&d), d)
		} else if n := len(q.drafts); n == 0 || q.drafts[n-1].source != blank {
			q.add(lead, nil, draft{base: 1, unit: 1, count: 1, source: blank})
		}
	}
	return q
}

// leastSize returns the bytes that the stretches take with one cell each.
func (p *plan) leastSize() int64 {
	var size int64
	for i := range p.drafts {
		size += int64(p.drafts[i].leastSize())
	}
	return size
}

func (d *draft) leastSize() int {
	const oneCell = 3 // the last cell, the count and the list
	size := offsetBytes + oneCell
	tail := d.shared + d.tailBytes - d.skip
	for _, v := range [...]uint64{uint64(d.skip), uint64(tail), uint64(d.prefix), uint64(d.modelBytes), d.base, d.width(d.span + 1)} {
		size += (bits.Len64(v|1) + 6) / 7
	}
	return size + tail + d.modelBytes
}

// width returns the positions in a cell of so many units.
func (d *draft) width(units uint64) uint64 {
	if over, width := bits.Mul64(units, d.unit); over == 0 {
		return width
	}
	return math.MaxUint64
}

// encode gives each stretch its leastSize and a share of spare, by its number
// of keys. What one leaves over goes to those after it.
func (p *plan) encode(dst, prefix []byte, keys int, spare int64, offsetsOf func(*draft) []uint64) []byte {
	// With more than one cell, the numbers of a record can take this much more.
	const longerNumbers = 2

	var waiting int64
	for i := range p.drafts {
		waiting += int64(p.drafts[i].count)
	}
	start := len(dst)
	p.directory = p.directory[:0]
	for i := range p.drafts {
		d := &p.drafts[i]
		share := int(spare * int64(d.count) / waiting)
		units := d.span/mostCells(share-longerNumbers, d.count) + 1
		p.list = append(p.list[:0], 0)
		if units <= d.span {
			p.list = appendQuotients(p.list, offsetsOf(d), units)
		}

		at := len(dst)
		p.directory = binary.LittleEndian.AppendUint32(p.directory, uint32(at-start))
		p.walk = append(p.walk[:d.shared], p.tail(d)...)
		dst = appendBytes(appendNumber(dst, d.skip), p.walk[d.skip:])
		dst = appendBytes(appendNumber(dst, d.prefix), p.model(d))
		for _, v := range [...]uint64{d.base, d.width(units), p.list[len(p.list)-1], uint64(len(p.list))} {
			dst = binary.AppendUvarint(dst, v)
		}
		dst = appendCells(dst, p.list)
		spare -= int64(len(dst) - at + offsetBytes - d.leastSize())
		waiting -= int64(d.count)
	}
	return appendTail(append(dst, p.directory...), start, prefix, len(p.drafts), keys)
}

// appendQuotients continues an ascending list with each offset divided by
// units, and leaves out repeats.
func appendQuotients(list, offsets []uint64, units uint64) []uint64 {
	// A product with the reciprocal is faster than a division, and at most 1 short.
	reciprocal, last := math.MaxUint64/units, list[len(list)-1]
	for _, offset := range offsets {
		q, _ := bits.Mul64(offset, reciprocal)
		if offset-q*units >= units {
			q++
		}
		if q > last {
			list, last = append(list, q), q
		}
	}
	return list
}
