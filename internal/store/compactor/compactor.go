// Package compactor carries out flushes, and the jobs that package compaction
// chooses. It adds the jobs that are about filters and value files.
package compactor

import (
	"math"
	"sync/atomic"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Compactor holds what all jobs of a store share. It is safe for concurrent use,
// except that one goroutine at a time may call Pick.
type Compactor struct {
	Files         *tree.Files
	Table         table.WriterOptions
	Filters       tree.FilterPolicy
	MemtableBytes int64
	// LargeValueBytes is the size from which a value leaves the tables.
	LargeValueBytes int
	// OnDamage is told of a value file that could not be read while it was collected.
	OnDamage  func(error)
	BytesRead atomic.Int64

	estimates estimates
	claims    claims
}

// ValueFileBytes is when a value file is full.
func (c *Compactor) ValueFileBytes() int64 { return 4 * c.MemtableBytes }

// describe returns t as the rules see it, without what takes reading to find out.
func (c *Compactor) describe(t *tree.Tree, h *Horizon) *compaction.Tree {
	d := &compaction.Tree{MemtableBytes: c.MemtableBytes, Runs: make([]compaction.Run, len(t.Runs))}
	for i, run := range t.Runs {
		d.Runs[i].Tables = make([]compaction.Table, len(run.Tables))
		for j := range run.Tables {
			table := &run.Tables[j]
			live := func(n int64) int64 { return int64(math.Ceil(float64(n) * table.LiveShare())) }
			d.Runs[i].Tables[j] = compaction.Table{
				Lower: table.Span.Lower, Upper: table.Span.Upper,
				Bytes: live(table.Size), Entries: live(table.Entries), Tombstones: live(table.Tombstones), ValueBytes: live(table.ValueBytes()),
				RangeTombstoneBytes: absorbable(t, table, h),
				Deleted:             h.hides(table),
				Pinned:              table.Newest() > h.oldest().Seq,
				Stale:               table.StaleAt != 0 && table.StaleAt <= h.Now,
				// Only an ingested table has no stamp.
				Outdated: table.IsCut() || (table.Stamp == 0 && table.LargestValue >= int64(c.LargeValueBytes)),
			}
		}
	}
	return d
}

// absorbable returns the size of the range tombstones that a table would no longer
// need after a rewrite.
func absorbable(t *tree.Tree, table *tree.Table, h *Horizon) (size int64) {
	for _, layer := range t.Layers {
		if table.Oldest() < layer.MaxSeq && layer.MaxSeq <= h.oldest().Seq {
			_, bytes := layer.Count(table.Span)
			size += int64(bytes)
		}
	}
	return size
}
