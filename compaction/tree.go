// Package compaction holds the rules by which a log-structured merge tree decides
// what to merge next. They are functions of a plain description of the tree, and
// do no I/O, so they can be read, tested and simulated without a store.
//
// A store writes its data as sorted tables. A run is tables that do not overlap,
// and a tree is a list of runs, newest first. Every run costs a lookup one probe,
// and old runs hold data that newer ones have replaced. Merging runs cures both,
// at the price of writing their entries again.
//
// [Pick] chooses a [Job]. [Next] cuts it into steps, which the store carries out
// and installs one at a time. So a merge of any size needs little spare disk, and
// can stop after any step. Package engine does the reading and writing.
//
// No function changes or keeps what it is given. The bounds in a Job or a Step are
// those of the tree's tables, not copies. Keys sort as by [bytes.Compare].
//
// The thresholds may change from one release to the next.
package compaction

import (
	"bytes"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// Tree describes the tables of a store.
type Tree struct {
	Runs []Run // newest first
	// MemtableBytes is the size of a memtable, and the least size of a full table.
	MemtableBytes int64
}

// Run is tables that do not overlap, in key order. It has at least one.
type Run struct {
	Tables []Table
	Busy   bool // a job in progress has it
}

// Table describes a sorted file, or what is left of one that a step has cut. Only
// the bounds, Bytes and Entries must be set, and no number may be negative.
//
// DeadBytes, RangeTombstoneBytes, Stale and Outdated can each get the table rewritten.
// The store must then remove the cause, or the same job is picked again.
type Table struct {
	Lower, Upper []byte // its keys are in [Lower, Upper), so Upper is above the last
	Bytes        int64
	Entries      int64 // with tombstones and old versions
	Tombstones   int64
	// ValueBytes is the size of the large values that it refers to. They are in
	// other files, which a merge does not copy.
	ValueBytes int64

	// DeadBytes is the part of Bytes and ValueBytes that no reader can see, because
	// newer writes have replaced or deleted it.
	DeadBytes int64
	// RangeTombstoneBytes is the size of the range tombstones that the store keeps
	// for this table's sake.
	RangeTombstoneBytes int64
	// EntriesBeneath is how many entries the older runs have within its bounds. It
	// matters only if the table is [TombstoneHeavy]. Zero means that it is not known.
	EntriesBeneath int64

	Deleted  bool // range tombstones hide all of it from every reader
	Pinned   bool // a snapshot is older than some of its entries, so its tombstones must stay
	Stale    bool // enough of it has expired to be worth a rewrite: see WorthRewriting
	Outdated bool // a rewrite would improve it, say by giving it a filter
}

func (t *Table) span() entry.Span { return entry.Span{Lower: t.Lower, Upper: t.Upper} }

// TombstoneHeavy reports whether a table has so many tombstones among its entries
// that a scan would wade through them. A store does well to end a table there, so
// that the tombstones can be merged down without the keys that follow.
func TombstoneHeavy(tombstones, entries int64) bool {
	return tombstones >= manyTombstones && mostlyTombstones(tombstones, entries)
}

const manyTombstones = 64

func mostlyTombstones(tombstones, entries int64) bool { return 4*tombstones >= entries }

// overlapping returns the indexes of the tables that overlap span.
func (r *Run) overlapping(span entry.Span) (from, to int) {
	if span.Empty() {
		return 0, 0
	}
	from = sort.Search(len(r.Tables), func(i int) bool { return bytes.Compare(r.Tables[i].Upper, span.Lower) > 0 })
	rest := r.Tables[from:]
	return from, from + sort.Search(len(rest), func(i int) bool { return !entry.Below(rest[i].Lower, span.Upper) })
}

func (r *Run) within(span entry.Span) []Table {
	from, to := r.overlapping(span)
	return r.Tables[from:to]
}

func (r *Run) bytes() (size int64) {
	for i := range r.Tables {
		size += r.Tables[i].Bytes
	}
	return size
}

// TableSize is when a new table is full: at either limit.
type TableSize struct{ Bytes, Entries int64 }

// TableSize returns the size for new tables. They grow with the store, so that
// their number grows slowly. Entries are limited too, because building a filter
// takes memory for each.
func (t *Tree) TableSize() TableSize {
	if t == nil {
		t = &Tree{}
	}
	var size, entries int64
	for _, run := range t.Runs {
		for i := range run.Tables {
			size, entries = size+run.Tables[i].Bytes, entries+run.Tables[i].Entries
		}
	}
	return TableSize{
		Bytes:   max(t.MemtableBytes, min(size/32, 256<<20), 1),
		Entries: min(max(entries/512, 100_000), 4<<20),
	}
}

// fullness returns how many full tables t would make.
func (s TableSize) fullness(t *Table) float64 {
	return max(float64(t.Bytes)/float64(s.Bytes), float64(t.Entries)/float64(s.Entries))
}
