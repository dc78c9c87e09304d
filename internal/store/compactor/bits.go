package compactor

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
