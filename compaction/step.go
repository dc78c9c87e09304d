package compaction

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// A step merges about this many tables, and one more for each of its runs. Until
// it is installed, the new tables and their filters exist beside the old ones.
const stepTables = 8

// Step is the next part of a job. It either drops and moves whole tables, which
// takes no reading, or merges a range of keys.
type Step struct {
	Drop []Place // tables that no reader can see
	Move []Place // tables that go into the job's oldest run as they are

	// If there is nothing to drop or move, the keys in [Lower, Upper) of all the
	// job's runs are merged into new tables of the oldest. A table that reaches
	// beyond these bounds is cut, and its rest stays. The job goes on from Upper.
	Lower, Upper []byte
	// Bytes is the size of the tables that the merge reads from.
	Bytes int64
}

// Place is the position of a table in a Tree.
type Place struct{ Run, Table int }

// Next returns the next step of a job, or nil if the job is done. Between steps
// the caller keeps the job's First, Last and Lower up to date.
func Next(t *Tree, job *Job) *Step {
	if step := shortcuts(t, job); len(step.Drop)+len(step.Move) > 0 {
		return step
	}
	s := sweep{runs: t.Runs[job.First : job.Last+1], size: t.TableSize(), rewrite: job.Rewrite}
	rest, ok := s.remaining(job.span())
	if !ok {
		return nil
	}
	span := s.widen(s.start(rest))
	step := &Step{Lower: span.Lower, Upper: span.Upper}
	for _, table := range s.tables(span) {
		step.Bytes += table.Bytes
	}
	return step
}

// shortcuts drops the deleted tables of a job, and moves those that overlap nothing.
func shortcuts(t *Tree, job *Job) *Step {
	step := &Step{}
	for i := job.First; i <= job.Last; i++ {
		for j, end := t.Runs[i].overlapping(job.span()); j < end; j++ {
			table := &t.Runs[i].Tables[j]
			// At the bottom a rewrite is better than a move: it drops the tombstones.
			mayMove := !job.Rewrite && i < job.Last && (job.Last < len(t.Runs)-1 || table.Tombstones == 0)
			if table.Deleted {
				step.Drop = append(step.Drop, Place{i, j})
			} else if mayMove && standsAlone(t.Runs[job.First:job.Last+1], table) {
				step.Move = append(step.Move, Place{i, j})
			}
		}
	}
	return step
}

func standsAlone(runs []Run, table *Table) bool {
	overlapping := 0
	for i := range runs {
		overlapping += len(runs[i].within(table.span()))
	}
	return overlapping == 1
}

// A sweep goes through the runs of a job from the lowest key to the highest.
type sweep struct {
	runs    []Run // the last is the target
	size    TableSize
	rewrite bool
}

// limit is the load of a step, in full tables. The last table taken from each run
// may lie mostly beyond the step.
func (s *sweep) limit() float64 { return float64(stepTables + len(s.runs)) }

// tables returns those that overlap span, by their lower bounds.
func (s *sweep) tables(span entry.Span) []Table {
	var tables []Table
	for i := range s.runs {
		tables = append(tables, s.runs[i].within(span)...)
	}
	slices.SortFunc(tables, func(a, b Table) int { return bytes.Compare(a.Lower, b.Lower) })
	return tables
}

// remaining returns the span of the keys that have yet to be merged, if there are any.
func (s *sweep) remaining(within entry.Span) (rest entry.Span, ok bool) {
	runs := s.runs
	if !s.rewrite {
		runs = runs[:len(runs)-1] // the target's own keys are where they belong
	}
	for i := range runs {
		if tables := runs[i].within(within); len(tables) > 0 {
			span := tables[0].span().Union(tables[len(tables)-1].span())
			if ok {
				span = span.Union(rest)
			}
			rest, ok = span, true
		}
	}
	return rest.Intersect(within), ok
}

// start returns the first part of rest. It ends when the step has its load, or at
// a gap between the tables, past which those of the target may be able to stay.
func (s *sweep) start(rest entry.Span) entry.Span {
	tables := s.tables(rest)
	span := entry.Span{Lower: rest.Lower, Upper: tables[0].Upper}
	var load float64
	for _, table := range tables {
		if !s.rewrite && !entry.Below(table.Lower, span.Upper) {
			break
		}
		if load >= s.limit() && bytes.Compare(rest.Lower, table.Lower) < 0 {
			span.Upper = table.Lower
			break
		}
		span, load = span.Union(table.span()), load+s.size.fullness(&table)
	}
	return span.Intersect(rest)
}

// widen extends span to whole tables of the target, which spares them a cut. It
// does not if a wide table there would draw in too much of the newer runs.
func (s *sweep) widen(span entry.Span) entry.Span {
	wide := span
	for _, table := range s.runs[len(s.runs)-1].within(span) {
		wide = wide.Union(table.span())
	}
	if s.load(wide) > s.load(span)+s.limit() {
		return span
	}
	return wide
}

func (s *sweep) load(span entry.Span) (load float64) {
	for _, table := range s.tables(span) {
		load += s.size.fullness(&table)
	}
	return load
}
