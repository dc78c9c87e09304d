package quotient

import (
	"iter"
	"math"
	"math/bits"
	"slices"

	"github.com/tamisdb/tamis/filter/internal/mutable"
)

const (
	blockSlots = 64
	maxSpill   = math.MaxUint16
	// Runs often pass the last home, and to append a block for them copies the
	// whole table. Only repeated keys pass it by more than this.
	spareSlots = 2 * blockSlots
)

// table is a multiset of fingerprints, laid out as the rank-and-select quotient
// filter of Pandey, Bender, Johnson and Patro.
//
// The high bits of a fingerprint, its quotient, name its home slot; only the
// remainder is stored. The remainders of one quotient form a run. Runs lie in
// the order of their quotients, each at its home or as soon after as there is
// room, so the nth home that is in use belongs to the nth run end. Runs that
// pass the last home go into extra blocks.
type table struct {
	blocks       []block
	spills       []uint16 // for each block, the slots from its first on that earlier blocks' runs take
	remainders   mutable.Packed
	quotientBits uint64
	count        int64
}

type block struct {
	homes   uint64 // which slots are the home of a run
	runEnds uint64 // which slots are the last of a run
}

func newTable(quotientBits, remainderBits uint64) *table {
	slots := uint64(1)<<quotientBits + spareSlots
	return &table{
		blocks:       make([]block, slots/blockSlots),
		spills:       make([]uint16, slots/blockSlots),
		remainders:   mutable.NewPacked(slots, remainderBits),
		quotientBits: quotientBits,
	}
}

func (t *table) clear() {
	clear(t.blocks)
	clear(t.spills)
	clear(t.remainders.Bytes())
	t.count = 0
}

func (t *table) clone() *table {
	c := *t
	c.blocks, c.spills, c.remainders = slices.Clone(t.blocks), slices.Clone(t.spills), t.remainders.Clone()
	return &c
}

// tableBytes returns the memory that newTable takes.
func tableBytes(quotientBits, remainderBits uint64) float64 {
	return (math.Exp2(float64(quotientBits)) + spareSlots) * slotBytes(remainderBits)
}

// slotBytes counts a slot's share of its block and spill too.
func slotBytes(remainderBits uint64) float64 {
	return (float64(remainderBits) + 2 + 16.0/blockSlots) / 8
}

func (t *table) slots() uint64 { return uint64(len(t.blocks)) * blockSlots }

func (t *table) fingerprintBits() uint64 { return t.quotientBits + t.remainders.Width() }

// split takes a fingerprint from the high bits of x.
func (t *table) split(x uint64) (home, remainder uint64) {
	return x >> (64 - t.quotientBits), x << t.quotientBits >> (64 - t.remainders.Width())
}

func (t *table) isHome(i uint64) bool { return t.blocks[i/blockSlots].homes>>(i%blockSlots)&1 != 0 }

func (t *table) runEnd(i uint64) uint64 {
	return t.blocks[i/blockSlots].runEnds >> (i % blockSlots) & 1
}

func (t *table) setRunEnd(i, bit uint64) {
	ends := &t.blocks[i/blockSlots].runEnds
	*ends = *ends&^(1<<(i%blockSlots)) | bit<<(i%blockSlots)
}

func (t *table) set(i, remainder, runEnd uint64) {
	t.remainders.Set(i, remainder)
	t.setRunEnd(i, runEnd)
}

// end returns the slot after the last run whose home is at most i, or a slot
// no later than i if those runs all end before i.
func (t *table) end(i uint64) uint64 {
	b := i / blockSlots
	from := b*blockSlots + uint64(t.spills[b])
	runs := bits.OnesCount64(t.blocks[b].homes << (63 - i%blockSlots))
	if runs == 0 {
		return from
	}
	for {
		ends := t.blocks[from/blockSlots].runEnds >> (from % blockSlots)
		n := bits.OnesCount64(ends)
		if runs <= n {
			return from + nthOne(ends, uint64(runs)) + 1
		}
		runs, from = runs-n, from/blockSlots*blockSlots+blockSlots
	}
}

// nthOne returns the position of the nth set bit of word, counting from n = 1.
func nthOne(word, n uint64) (position uint64) {
	for half := uint64(32); half > 0; half /= 2 {
		below := uint64(bits.OnesCount64(word & (1<<(half%64) - 1)))
		beyond := -((below - n) >> 63) // all ones if the bit is in the upper half
		n, word, position = n-below&beyond, word>>(half&beyond%64), position+half&beyond
	}
	return position
}

// find returns the slot of a remainder, and the last slot of its run.
func (t *table) find(home, remainder uint64) (slot, last uint64, ok bool) {
	if !t.isHome(home) {
		return 0, 0, false
	}
	last = t.end(home) - 1
	for slot = last; t.remainders.Get(slot) != remainder; slot-- {
		if t.startsRun(home, slot) {
			return 0, 0, false
		}
	}
	return slot, last, true
}

func (t *table) startsRun(home, slot uint64) bool { return slot == home || t.runEnd(slot-1) != 0 }

// insert returns false, and changes nothing, if a spill would overflow.
func (t *table) insert(x uint64) bool {
	home, remainder := t.split(x)
	slot := max(home, t.end(home))
	free := slot
	for free < t.slots() {
		end := t.end(free)
		if end <= free {
			break
		}
		free = end
	}
	for _, spill := range t.spills[home/blockSlots+1 : min(free/blockSlots+1, uint64(len(t.spills)))] {
		if spill == maxSpill {
			return false
		}
	}
	if free == t.slots() {
		t.blocks, t.spills = append(t.blocks, block{}), append(t.spills, 0)
		t.remainders.Grow(t.slots())
	}

	for i := free; i > slot; i-- {
		t.set(i, t.remainders.Get(i-1), t.runEnd(i-1))
	}
	t.set(slot, remainder, 1)
	if t.isHome(home) {
		t.setRunEnd(slot-1, 0)
	}
	t.blocks[home/blockSlots].homes |= 1 << (home % blockSlots)
	for b := home/blockSlots + 1; b <= free/blockSlots; b++ {
		t.spills[b]++
	}
	t.count++
	return true
}

func (t *table) remove(x uint64) bool {
	home, remainder := t.split(x)
	slot, last, ok := t.find(home, remainder)
	if !ok {
		return false
	}
	// The runs that follow move back, up to a free slot or a run that is at home.
	stop := last + 1
	for end := t.end(stop - 1); end > stop; end = t.end(stop - 1) {
		stop = end
	}

	t.remainders.Set(slot, t.remainders.Get(last))
	if t.startsRun(home, last) {
		t.blocks[home/blockSlots].homes &^= 1 << (home % blockSlots)
	} else {
		t.setRunEnd(last-1, 1)
	}
	for i := last + 1; i < stop; i++ {
		t.set(i-1, t.remainders.Get(i), t.runEnd(i))
	}
	t.set(stop-1, 0, 0)
	for b := home/blockSlots + 1; b*blockSlots < stop; b++ {
		t.spills[b]--
	}
	t.count--
	return true
}

// all yields the home and remainder of each fingerprint, in order of home.
func (t *table) all() iter.Seq2[uint64, uint64] {
	return func(yield func(home, remainder uint64) bool) {
		var slot uint64
		for b, block := range t.blocks {
			for homes := block.homes; homes != 0; homes &= homes - 1 {
				home := uint64(b)*blockSlots + uint64(bits.TrailingZeros64(homes))
				slot = max(slot, home)
				for last := false; !last; slot++ {
					if !yield(home, t.remainders.Get(slot)) {
						return
					}
					last = t.runEnd(slot) != 0
				}
			}
		}
	}
}

// join is the inverse of split.
func (t *table) join(home, remainder uint64) uint64 {
	return home<<(64-t.quotientBits) | remainder<<(64-t.fingerprintBits())
}
