package compactor

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Job is work on some runs, which nothing else may change until it ends. It is
// carried out in steps: see package compaction.
type Job struct {
	Reason string
	Runs   []uint64 // IDs, newest first
	// Threads is how many cores the job may use. Zero is one.
	Threads int

	span    entry.Span // what is left to sweep
	rewrite bool       // as in compaction.Job
	manual  bool       // it was asked for, and is tried even if it seems not to fit

	// forced says that the rules chose it though its first step seems not to fit. If
	// that step were not tried, they would only choose it again.
	forced bool

	filterBits float64  // if set, the job only gives new filters to the table in span
	collect    valueSet // if set, the job only empties these files
}

func newJob(reason string, runs []tree.Run) *Job {
	job := &Job{Reason: reason}
	for _, run := range runs {
		job.Runs = append(job.Runs, run.ID)
	}
	return job
}

// Manual returns the job that rewrites every key in span of the runs into the
// last of them, which is the oldest of its tree.
func Manual(runs []tree.Run, span entry.Span) *Job {
	job := newJob("manual", runs)
	job.span, job.rewrite, job.manual = span, true, true
	return job
}

// A step is the state of one step of a job.
type step struct {
	*Compactor
	ctx         context.Context
	job         *Job
	tree        *tree.Tree
	horizon     *Horizon
	size        compaction.TableSize
	first, last int // the job's runs in the tree
}

// Step does the next part of a job, on the current tree. It returns the edit to
// install before the next step, or nil when the job is over. That is also when the
// step does not fit in the bytes that free returns.
func (c *Compactor) Step(ctx context.Context, j *Job, t *tree.Tree, h *Horizon, free func() int64) (*tree.Edit, error) {
	// Runs that the job has emptied are gone from the tree.
	ours := func(run tree.Run) bool { return slices.Contains(j.Runs, run.ID) }
	d := c.describe(t, h)
	s := &step{Compactor: c, ctx: ctx, job: j, tree: t, horizon: h, size: d.TableSize(), first: slices.IndexFunc(t.Runs, ours)}
	if s.first < 0 {
		return nil, nil
	}
	for s.last = s.first; s.last+1 < len(t.Runs) && ours(t.Runs[s.last+1]); {
		s.last++
	}
	size, work, err := s.plan(d)
	if work == nil {
		return nil, err
	}
	claim := c.claims.newClaim()
	defer claim.release()
	if err := claim.take(ctx, size, free()); err != nil {
		return nil, err
	}
	if !j.manual && !j.forced && size > free() { // the step before it may have taken some
		return nil, nil
	}
	j.forced = false
	edit, err := work()
	if err != nil {
		edit.Release()
		return nil, err
	}
	return edit, nil
}

// plan returns the room that the step needs, and its work if there is any.
func (s *step) plan(d *compaction.Tree) (size int64, work func() (*tree.Edit, error), err error) {
	j := s.job
	switch {
	case j.collect != nil:
		return j.collect.liveBytes(s.tree), s.collect, nil
	case j.filterBits != 0:
		tables := s.tree.Runs[s.last].Overlapping(j.span)
		for i := range tables {
			size += tables[i].Size
		}
		return size, func() (*tree.Edit, error) { return s.copyTables(tables, j.filterBits) }, nil
	}
	next, err := compaction.Next(d, &compaction.Job{First: s.first, Last: s.last, Lower: j.span.Lower, Upper: j.span.Upper, Rewrite: j.rewrite})
	if next == nil {
		return 0, nil, err
	}
	return next.Bytes, func() (*tree.Edit, error) { return s.carryOut(next) }, nil
}

func (s *step) carryOut(next *compaction.Step) (*tree.Edit, error) {
	target := &s.tree.Runs[s.last]
	edit := &tree.Edit{Into: target.ID}
	for i, place := range slices.Concat(next.Move, next.Drop) {
		run := &s.tree.Runs[place.Run]
		edit.Remove = append(edit.Remove, tree.Removal{Run: run.ID, Span: run.Tables[place.Table].Span})
		if i < len(next.Move) {
			edit.Add = append(edit.Add, run.Tables[place.Table])
		}
	}
	if len(edit.Remove) > 0 {
		return edit, nil
	}
	span := entry.Span{Lower: next.Lower, Upper: next.Upper}
	bits := s.mergeBits(s.tree, s.first, s.last, s.remaining())
	if clean := s.cleanTables(span); len(clean) > 0 {
		return s.copyTables(clean, bits)
	}
	spans := s.split(span)
	parts, ends, errs := make([]tree.Edit, len(spans)), make([][]byte, len(spans)), make([]error, len(spans))
	var wg sync.WaitGroup
	for i, span := range spans {
		wg.Go(func() { ends[i], errs[i] = s.merge(span, bits, &parts[i]) })
	}
	wg.Wait()
	s.job.span.Lower = span.Upper
	for i := range slices.Backward(spans) {
		if edit.Join(&parts[i]); !bytes.Equal(ends[i], spans[i].Upper) {
			s.job.span.Lower = ends[i] // the job goes on from the first part that stopped short
		}
	}
	return edit, cmp.Or(errs...)
}

// remaining returns the span of the keys that the job has yet to write.
func (s *step) remaining() entry.Span {
	runs := s.tree.Runs[s.first : s.last+1]
	if !s.job.rewrite {
		runs = runs[:len(runs)-1]
	}
	var spans []entry.Span
	for _, run := range runs {
		if tables := run.Overlapping(s.job.span); len(tables) > 0 {
			spans = append(spans, tables[0].Span, tables[len(tables)-1].Span)
		}
	}
	all := spans[0]
	for _, span := range spans {
		all = all.Union(span)
	}
	return all.Intersect(s.job.span)
}

// split divides span between the tables of the target, into a part for each thread.
// A part has two tables or more. Small ones stay together, since they are to be joined.
func (s *step) split(span entry.Span) []entry.Span {
	tables := s.tree.Runs[s.last].Overlapping(span)
	var fullness float64
	for i := range tables {
		fullness += s.fullness(&tables[i])
	}
	var spans []entry.Span
	for n := min(s.job.Threads, len(tables)/2, int(fullness)); n > 1; n-- {
		tables = tables[len(tables)/n:]
		spans = append(spans, entry.Span{Lower: span.Lower, Upper: tables[0].Span.Lower})
		span.Lower = tables[0].Span.Lower
	}
	return append(spans, span)
}

// fullness returns how many full tables the live part of t would make.
func (s *step) fullness(t *tree.Table) float64 {
	return t.LiveShare() * max(float64(t.Size)/float64(s.size.Bytes), float64(t.Entries)/float64(s.size.Entries))
}
