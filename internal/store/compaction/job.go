package compaction

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A step writes about this many tables. Until it is installed, they and their
// filters exist beside those that they replace.
const stepTables = 8

// Job merges adjacent runs, or a range of them, into the oldest: the target.
// Nothing else may change those runs until it ends.
type Job struct {
	Reason string
	Runs   []uint64 // IDs, newest first
	// Threads is how many cores the job may use. Zero is one.
	Threads int

	span    entry.Span // what is left to sweep
	rewrite bool       // also tables that could stay or move as they are
	whole   bool       // one output, whatever Threads is
	bits    float64    // per key; 0 lets the budget decide
}

func newJob(reason string, runs []tree.Run, span entry.Span) *Job {
	job := &Job{Reason: reason, span: span}
	for _, run := range runs {
		job.Runs = append(job.Runs, run.ID)
	}
	return job
}

func rewrite(reason string, run *tree.Run, span entry.Span) *Job {
	return &Job{Reason: reason, Runs: []uint64{run.ID}, span: span, rewrite: true}
}

// Full returns the job that rewrites every key in span into the oldest run.
func Full(t *tree.Tree, span entry.Span) *Job {
	job := newJob("manual", t.Runs, span)
	job.rewrite = true
	return job
}

// Step does the next part of a job, on the current tree. It returns the edit to
// install before the next step, or nil when the job is done.
func (c *Compactor) Step(ctx context.Context, j *Job, t *tree.Tree, h *Horizon) (*tree.Edit, error) {
	// Runs that the job has emptied are gone from the tree.
	ours := func(run tree.Run) bool { return slices.Contains(j.Runs, run.ID) }
	from := slices.IndexFunc(t.Runs, ours)
	if from < 0 {
		return nil, nil
	}
	to := from
	for to+1 < len(t.Runs) && ours(t.Runs[to+1]) {
		to++
	}
	runs := t.Runs[from : to+1]
	edit := &tree.Edit{Into: t.Runs[to].ID}
	j.shortcuts(runs, to == len(t.Runs)-1, h, edit)
	if len(edit.Remove) > 0 {
		return edit, nil
	}
	rest, ok := j.extent(runs)
	if !ok {
		return nil, nil
	}
	span := j.nextSpan(runs, rest, c.tableSize(t))

	bits := j.bits
	if bits == 0 {
		bits = c.mergeBits(t, from, to, rest)
	}
	spans := []entry.Span{span}
	if !j.whole {
		spans = split(span, &t.Runs[to], j.Threads)
	}
	parts, errs := make([]tree.Edit, len(spans)), make([]error, len(spans))
	var wg sync.WaitGroup
	for i, span := range spans {
		wg.Go(func() { errs[i] = c.merge(ctx, j, t, from, to, span, bits, h, &parts[i]) })
	}
	wg.Wait()
	for _, part := range parts {
		edit.Add, edit.Created = append(edit.Add, part.Add...), append(edit.Created, part.Created...)
	}
	if err := cmp.Or(errs...); err != nil {
		edit.Release()
		return nil, err
	}
	for _, run := range runs {
		edit.Remove = append(edit.Remove, tree.Removal{Run: run.ID, Span: span})
	}
	j.span.Lower = span.Upper
	return edit, nil
}

// split divides span between the tables of target, into at most n parts of two
// tables or more.
func split(span entry.Span, target *tree.Run, n int) []entry.Span {
	tables := target.Overlapping(span)
	var spans []entry.Span
	for n = min(n, len(tables)/2); n > 1; n-- {
		tables = tables[len(tables)/n:]
		spans = append(spans, entry.Span{Lower: span.Lower, Upper: tables[0].Span.Lower})
		span.Lower = tables[0].Span.Lower
	}
	return append(spans, span)
}

// shortcuts adds to edit what needs no reading: it drops the tables that range
// tombstones hide, and moves to the target those that overlap nothing.
func (j *Job) shortcuts(runs []tree.Run, bottom bool, h *Horizon, edit *tree.Edit) {
	for i, run := range runs {
		for _, table := range run.Overlapping(j.span) {
			overlaps := func(other tree.Run) bool { return other.ID != run.ID && len(other.Overlapping(table.Span)) > 0 }
			switch {
			case h.hides(&table):
			case j.rewrite, i == len(runs)-1, slices.ContainsFunc(runs, overlaps):
				continue
			case bottom && table.Tombstones > 0: // a rewrite there drops them
				continue
			default:
				edit.Add = append(edit.Add, table)
			}
			edit.Remove = append(edit.Remove, tree.Removal{Run: run.ID, Span: table.Span})
		}
	}
}

// extent returns the span of the keys that the job has yet to move, if there are any.
func (j *Job) extent(runs []tree.Run) (extent entry.Span, ok bool) {
	if !j.rewrite {
		runs = runs[:len(runs)-1]
	}
	for _, run := range runs {
		if tables := run.Overlapping(j.span); len(tables) > 0 {
			span := tables[0].Span.Union(tables[len(tables)-1].Span)
			if ok {
				span = span.Union(extent)
			}
			extent, ok = span, true
		}
	}
	return extent.Intersect(j.span), ok
}

// nextSpan returns the start of rest: a step's worth, and up to the first gap,
// past which the target's tables can stay. It never cuts a table of the target.
func (j *Job) nextSpan(runs []tree.Run, rest entry.Span, size tableSize) entry.Span {
	var tables []tree.Table
	for _, run := range runs {
		tables = append(tables, run.Overlapping(rest)...)
	}
	slices.SortFunc(tables, func(a, b tree.Table) int { return bytes.Compare(a.Span.Lower, b.Span.Lower) })

	// The last table taken from each run may lie mostly beyond the span.
	limit := float64(stepTables + len(runs))
	span := entry.Span{Lower: rest.Lower, Upper: tables[0].Span.Upper}
	for _, table := range tables {
		if !j.rewrite && !entry.Below(table.Span.Lower, span.Upper) {
			break
		}
		if limit <= 0 && bytes.Compare(rest.Lower, table.Span.Lower) < 0 {
			span.Upper = table.Span.Lower
			break
		}
		span, limit = span.Union(table.Span), limit-size.fullness(&table)
	}
	span = span.Intersect(rest)
	for _, table := range runs[len(runs)-1].Overlapping(span) {
		span = span.Union(table.Span)
	}
	return span
}
