package compaction

import (
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// bitsFor returns the bits per key for runs[run][index], which is about to be written.
func (c *Compactor) bitsFor(runs budget.Runs, run, index int) float64 {
	if c.Filters.Kind == filter.KindNone {
		return c.Filters.BitsPerKey
	}
	oldest := 0
	if run < len(runs)-1 {
		oldest = len(runs[len(runs)-1])
	}
	for _, newer := range runs[:run] {
		index += len(newer)
	}
	return c.Filters.Plan(runs.Flatten(), oldest)[index]
}

// mergeBits returns the bits per key for merging the keys in span of
// t.Runs[from:to+1]. It plans for the tree as it will be afterwards.
func (c *Compactor) mergeBits(t *tree.Tree, from, to int, span entry.Span) float64 {
	runs := t.Items()
	merged := budget.Item{Span: span}
	first, end := t.Runs[to].Range(span)
	for _, item := range runs[to][first:end] {
		merged.Span, merged.Keys = merged.Span.Union(item.Span), merged.Keys+item.Keys
	}
	for i := from; i < to; i++ {
		var left []budget.Item
		for _, item := range runs[i] {
			moved := item.Keys * item.Span.Share(merged.Span)
			if merged.Keys, item.Keys = merged.Keys+moved, item.Keys-moved; item.Keys >= 1 {
				left = append(left, item)
			}
		}
		runs[i] = left
	}
	merged.Keys = max(merged.Keys, 1)
	runs[to] = slices.Replace(runs[to], first, end, merged)
	return c.bitsFor(runs, to, first)
}

// refilter returns a job that rewrites one table for the sake of its filter.
// Filters go wrong as the tree changes around them: a table moves down as it is,
// the store grows or shrinks, or the budget changes.
func (p *picker) refilter() *Job {
	policy := p.Filters
	if policy.Kind == filter.KindNone || len(p.tree.Runs) == 0 || len(p.Busy) > 0 {
		return nil
	}
	tables, items := p.tree.Tables(), p.tree.Items().Flatten()
	// A table of another kind waits for Compact.
	eligible := func(i int) bool { return tables[i].FilterKind == policy.Kind }
	i, bits := policy.Worst(items, len(p.tree.Runs[len(p.tree.Runs)-1].Tables), eligible)
	if i < 0 {
		return nil
	}
	runs := p.tree.Runs
	for i >= len(runs[0].Tables) {
		i, runs = i-len(runs[0].Tables), runs[1:]
	}
	job := rewrite("filter budget", &runs[0], runs[0].Tables[i].Span)
	job.bits = bits
	return job
}
