// Package compaction decides what to merge next, and does the merge.
//
// A job merges adjacent runs into the oldest of them. It sweeps from the lowest
// key to the highest in steps, each of which is installed alone, so a merge of
// any size needs little spare disk and can be interrupted.
package compaction

import (
	"sort"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Compactor holds what all jobs of a store share. It is safe for concurrent use.
type Compactor struct {
	Files         *tree.Files
	Table         table.WriterOptions
	Filters       tree.FilterPolicy
	MemtableBytes int64
	BytesRead     atomic.Int64
}

// Horizon says what readers can still see.
type Horizon struct {
	Snapshots []uint64       // ascending
	Seq       uint64         // every reader sees the writes up to here
	Deleted   rangedel.Stack // the range tombstones up to Seq
	Now       int64          // Unix nanoseconds
}

// epoch returns how many snapshots are too old to see seq. Of the versions of a
// key in one epoch, only the newest is visible to anyone.
func (h *Horizon) epoch(seq uint64) int {
	if seq <= h.Seq {
		return 0
	}
	return sort.Search(len(h.Snapshots), func(i int) bool { return h.Snapshots[i] >= seq })
}

// hides reports whether range tombstones hide the whole table from every reader.
func (h *Horizon) hides(t *tree.Table) bool { return h.Deleted.Hides(t.Span, t.Newest()) }

// tableSize is when an output table is full. Tables grow with the store, so that
// their number, which the manifest's size follows, grows slowly. Entries are
// limited too, because building a filter takes memory for each.
type tableSize struct{ bytes, entries int64 }

func (c *Compactor) tableSize(t *tree.Tree) tableSize {
	return tableSize{
		bytes:   max(c.MemtableBytes, min(t.Bytes/32, 256<<20)),
		entries: min(max(t.Keys/512, 100_000), 4<<20),
	}
}

// fullness returns how many full tables the live part of t would make.
func (s tableSize) fullness(t *tree.Table) float64 {
	return t.LiveShare() * max(float64(t.Size)/float64(s.bytes), float64(t.Entries)/float64(s.entries))
}
