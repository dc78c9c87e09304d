package compactor

import (
	"cmp"
	"slices"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// refilter returns a job that gives one table new filters. They go wrong as the tree
// changes around them: a table moves down as it is, the store grows or shrinks, or
// the options change.
func (c *Compactor) refilter(t *tree.Tree, size compaction.TableSize, freeBytes int64) *Job {
	policy := &c.Filters
	if policy.Kind == filter.KindNone || len(t.Runs) == 0 {
		return nil
	}
	tables := t.Tables()
	fits := func(i int) bool { return freeBytes == 0 || 2*tables[i].Size < freeBytes }
	reason, bits := "missing filter", 0.0
	i := slices.IndexFunc(tables, func(t *tree.Table) bool {
		return t.FilterKind == filter.KindNone || (policy.Hasher.Keyed() && !t.Keyed) || (policy.RangeBits != 0 && t.RangeBits != policy.RangeBits)
	})
	if i < 0 {
		// A table of another kind waits for Compact.
		eligible := func(i int) bool { return tables[i].FilterKind == policy.Kind && fits(i) }
		reason = "filter budget"
		i, bits = policy.Worst(t.Items().Flatten(), len(t.Runs[len(t.Runs)-1].Tables), eligible)
	}
	if i < 0 || !fits(i) {
		return nil
	}
	span, huge, run := tables[i].Span, isHuge(tables[i], size), 0
	for ; i >= len(t.Runs[run].Tables); run++ {
		i -= len(t.Runs[run].Tables)
	}
	if huge { // a copy would be one step
		return &Job{Reason: reason, Runs: []uint64{t.Runs[run].ID}, span: span, rewrite: true}
	}
	if bits == 0 {
		bits = c.mergeBits(t, run, run, span)
	}
	return &Job{Reason: reason, Runs: []uint64{t.Runs[run].ID}, span: span, filterBits: bits}
}

// cleanTables returns the tables at the start of span that a manual job would write
// again just as they are, apart from their filters.
func (s *step) cleanTables(span entry.Span) []tree.Table {
	target := &s.tree.Runs[s.last]
	if !s.job.manual || slices.ContainsFunc(s.tree.Runs[s.first:s.last], func(run tree.Run) bool { return len(run.Overlapping(span)) > 0 }) {
		return nil
	}
	tables := target.Overlapping(span)
	for i := range tables {
		if t := &tables[i]; !s.isClean(t) || (len(tables) > 1 && s.fullness(t) < 1.0/8 && t != &target.Tables[len(target.Tables)-1]) {
			return tables[:i]
		}
	}
	return tables
}

func (s *step) isClean(t *tree.Table) bool {
	for range s.tree.Deleted.Within(t.Span) {
		return false
	}
	return !t.IsCut() && t.Tombstones == 0 && t.MaxSeq == 0 && (t.FirstExpiry == 0 || t.FirstExpiry > s.horizon.Now) &&
		t.BlockBytes == int64(s.Table.BlockBytes) && t.Codec == s.Table.Codec && t.LargestValue < int64(s.LargeValueBytes) &&
		s.fullness(t) < 2
}

// copyTables gives tables of the target new filters, and copies their data blocks
// as they are.
func (s *step) copyTables(tables []tree.Table, bits float64) (*tree.Edit, error) {
	if len(tables) == 0 {
		return nil, nil
	}
	edit := &tree.Edit{Into: s.tree.Runs[s.last].ID}
	out := s.newOutput(s.size, s.horizon, bits, 0, edit)
	defer out.close()
	for i := range tables {
		t := &tables[i]
		out.opts.Stamp, out.baseSeq = stampOf(t), t.BaseSeq
		if err := cmp.Or(t.Load(), out.startTable()); err != nil {
			return edit, err
		}
		var cost table.Cost
		err := out.writer.CopyBlocks(s.ctx, t.Reader, &cost)
		if s.BytesRead.Add(cost.BytesRead); err == nil {
			err = out.finishTable()
		}
		if err != nil {
			return edit, err
		}
		edit.Add[i].Span, s.job.span.Lower = t.Span, t.Span.Upper
		edit.Remove = append(edit.Remove, tree.Removal{Run: edit.Into, Span: t.Span})
	}
	return edit, nil
}
