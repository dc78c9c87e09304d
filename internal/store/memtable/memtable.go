// Package memtable holds a store's newest writes in memory, sorted: a skip list
// in one arena, behind a small Bloom filter.
package memtable

import (
	"bytes"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Table is a memtable. One goroutine at a time calls Fits, Add and Publish, and
// any number read beside it. Readers see an entry once it is published.
type Table struct {
	arena     arena
	filter    []atomic.Uint64
	deletions atomic.Pointer[deletion]
	published atomic.Uint64
	hasKeys   atomic.Bool

	_ [64]byte // the writer's own fields stay off the readers' cache line
	writer
}

// A deletion is the picture of the range tombstones after one of them.
type deletion struct {
	seq     uint64
	picture rangedel.Map
	before  *deletion
}

const (
	filterShare = 32 // the filter takes this fraction of the memory

	// deletionBytes is charged for the Go heap that a range tombstone takes.
	deletionBytes = 2048
)

// Footprint returns the most that Add takes for e.
func Footprint(e *entry.Entry) int64 {
	size := int64(len(e.Key) + len(e.Value))
	if e.Kind == entry.DeleteRange {
		return size + deletionBytes
	}
	return size + entryOverhead
}

// MemoryFor returns how much memory holds entries of a total footprint.
func MemoryFor(footprint int64) int64 {
	return (footprint + fixedOverhead + 2*unit) * filterShare / (filterShare - 1)
}

// New returns an empty table in memory, which must be 8-byte aligned and need
// not be zeroed. Its first entry follows the sequence number seq.
func New(memory []byte, seq uint64) *Table {
	filterBytes := len(memory) / filterShare &^ (unit - 1)
	clear(memory[:filterBytes])
	t := &Table{filter: words(memory[:filterBytes]), arena: memory[filterBytes : len(memory)&^(unit-1)]}
	t.initList()
	t.published.Store(seq)
	return t
}

// Fits reports whether there is room for entries of a total footprint.
func (t *Table) Fits(footprint int64) bool { return footprint <= t.room() }

// Add inserts e, whose sequence number is above all before it and whose key has
// the given hash. It must fit.
func (t *Table) Add(e *entry.Entry, hash uint64) {
	if e.Kind == entry.DeleteRange {
		t.charged += Footprint(e)
		picture := t.Deleted(entry.Latest).With(rangedel.Tombstone{Span: batch.Span(e).Clone(), Seq: e.Seq})
		t.deletions.Store(&deletion{e.Seq, picture, t.deletions.Load()})
		return
	}
	if !t.hasKeys.Load() {
		t.hasKeys.Store(true)
	}
	word, mask := t.filterBits(hash)
	word.Or(mask)
	t.insert(e)
}

// Len returns the number of keys, to the goroutine that adds them.
func (t *Table) Len() int { return t.keys }

// Publish makes the entries up to seq visible.
func (t *Table) Publish(seq uint64) { t.published.Store(seq) }

// Published returns the last visible sequence number. Read at no higher one.
func (t *Table) Published() uint64 { return t.published.Load() }

func (t *Table) filterBits(hash uint64) (*atomic.Uint64, uint64) {
	mask := uint64(1)<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63) | 1<<(hash>>18&63)
	return &t.filter[(hash>>32)*uint64(len(t.filter))>>32], mask
}

// HasKeys reports whether anything but range tombstones was added.
func (t *Table) HasKeys() bool { return t.hasKeys.Load() }

// MayContain reports false if no key with this hash was added.
func (t *Table) MayContain(hash uint64) bool {
	if !t.hasKeys.Load() {
		return false
	}
	word, mask := t.filterBits(hash)
	return word.Load()&mask == mask
}

// Get sets found to the newest version of key at or below seq, all but its Key,
// or leaves it alone if there is none. The value aliases the table's memory.
func (t *Table) Get(key []byte, seq uint64, found *entry.Entry) {
	if _, node := t.search(key, nil); node != none && bytes.Equal(t.arena.key(node), key) {
		if v := t.arena.versionAt(node, seq); v != none {
			t.arena.readVersion(v, found)
		}
	}
}

// Deleted returns the range tombstones at or below seq.
func (t *Table) Deleted(seq uint64) rangedel.Map {
	for d := t.deletions.Load(); d != nil; d = d.before {
		if d.seq <= seq {
			return d.picture
		}
	}
	return rangedel.Map{}
}
