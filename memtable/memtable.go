// Package memtable keeps a store's newest writes in memory, sorted: a skip list
// in one block of memory, behind a small Bloom filter.
//
// Nothing is ever changed or removed. Each write adds a version of its key with
// a higher sequence number, and a reader names the sequence number to read at.
// So readers take no lock, and each sees the table as it was at one moment. When
// the memory is used up, a store writes the table to disk and starts another.
//
// The package has no log and no files. Package engine adds those.
package memtable

import (
	"bytes"
	"errors"
	"math"
	"sync/atomic"
)

// Kind says what an entry does. The table only stores it, so a program may add
// kinds of its own, up to 127.
type Kind uint8

// The kinds that every store needs.
const (
	Put    Kind = 1 // Key holds Value
	Delete Kind = 2 // a tombstone, which hides the older versions of Key
)

// Entry is one version of a key.
type Entry struct {
	Key     []byte // at most 65,535 bytes
	Value   []byte
	Seq     uint64 // position in the order of writes, from 1 to 2^56 - 1
	Expires int64  // Unix nanoseconds; 0 is never
	Kind    Kind
}

// Expired reports whether the entry's time has run out at now.
func (e *Entry) Expired(now int64) bool { return e.Expires != 0 && e.Expires <= now }

// Errors of Add.
var (
	ErrFull    = errors.New("the memtable is full")
	ErrInvalid = errors.New("the entry is past a limit, or its sequence number is not above all before it")
)

// Table is a memtable. One goroutine at a time may call Add, Fits, Len and Mark.
// Any number may read beside it, at the sequence number of an Add that has returned.
type Table struct {
	arena   arena
	filter  []atomic.Uint64
	hasKeys atomic.Bool
	marked  atomic.Uint64 // the last sequence number before Mark, or unmarked

	_ [64]byte // the writer's own fields stay off the readers' cache line
	writer
}

const (
	filterShare = 32 // the filter takes this fraction of the memory
	maxMemory   = 32 << 30
	unmarked    = math.MaxUint64
)

// Footprint returns the most memory that Add takes for e.
func Footprint(e *Entry) int64 { return int64(len(e.Key)) + int64(len(e.Value)) + entryOverhead }

// MemoryFor returns how much memory holds entries whose footprints have this sum.
func MemoryFor(footprint int64) int64 {
	return (footprint + fixedOverhead + 3*unit) * filterShare / (filterShare - 1)
}

// New returns an empty table that lives in memory, of which it uses up to 32 GiB.
// The memory may lie outside the Go heap. If it is less than MemoryFor(0), New
// allocates that much instead.
//
// New touches little of the memory. If that is neither zeroed nor from Release, the
// table is still right, but MayContain rejects less.
func New(memory []byte) *Table {
	if int64(len(memory)) < MemoryFor(0) {
		memory = make([]byte, MemoryFor(0))
	}
	memory = aligned(memory[:min(int64(len(memory)), maxMemory)])
	filterBytes := len(memory) / filterShare &^ (unit - 1)
	t := &Table{filter: words(memory[:filterBytes]), arena: memory[filterBytes:]}
	t.marked.Store(unmarked)
	t.initList()
	return t
}

// Release makes the table's memory fit for another New. Neither the table nor its
// iterators may be in use, or be used afterwards.
func (t *Table) Release() {
	if t.hasKeys.Load() {
		clear(t.filter)
	}
}

// Fits reports whether there is room for entries whose footprints have this sum.
func (t *Table) Fits(footprint int64) bool { return footprint <= t.room() }

// Add copies e into the table. The hash is that of e.Key, for the filter: any
// good 64-bit hash will do, if MayContain gets the same.
func (t *Table) Add(e *Entry, hash uint64) error {
	if len(e.Key) > math.MaxUint16 || len(e.Value) > math.MaxInt32 || e.Seq <= t.lastSeq || e.Seq>>56 != 0 || e.Kind >= expiresFlag {
		return ErrInvalid
	}
	if !t.Fits(Footprint(e)) {
		return ErrFull
	}
	if t.keys == 0 {
		t.hasKeys.Store(true)
	}
	word, mask := t.filterBits(hash)
	word.Or(mask)
	t.lastSeq = e.Seq
	t.insert(e)
	return nil
}

// Len returns the number of distinct keys.
func (t *Table) Len() int { return t.keys }

func (t *Table) filterBits(hash uint64) (*atomic.Uint64, uint64) {
	mask := uint64(1)<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63) | 1<<(hash>>18&63)
	return &t.filter[(hash>>32)*uint64(len(t.filter))>>32], mask
}

// MayContain reports false if no key with this hash was added. It reads one
// word, where Get follows a few dozen links.
func (t *Table) MayContain(hash uint64) bool {
	if !t.hasKeys.Load() {
		return false
	}
	word, mask := t.filterBits(hash)
	return word.Load()&mask == mask
}

// Get finds the newest version of key at or below seq, which may be a tombstone.
// It sets all of found but its Key, or leaves it alone and reports false. The
// value points into the table's memory. Get does not ask the filter, and does not
// look at Expires: both are left to the caller.
func (t *Table) Get(key []byte, seq uint64, found *Entry) bool {
	if _, node := t.search(key, nil); node != none && bytes.Equal(t.arena.key(node), key) {
		if v := t.arena.versionAt(node, seq); v != none {
			t.arena.readVersion(v, found)
			return true
		}
	}
	return false
}
