package compaction

import (
	"bytes"
	"iter"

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
	// beyond these bounds is cut, and its rest stays.
	//
	// The merge reads about eight full tables and one for each run, and at most about
	// twice that. The rules cannot see into a table, so one that is far larger than
	// [Tree.TableSize] makes a larger step. The store may end that at any key, and take
	// the key for Upper.
	Lower, Upper []byte
	// Bytes is the size of the tables that the merge reads from.
	Bytes int64
}

// Place is the position of a table in a Tree.
type Place struct{ Run, Table int }

// Next returns the next step of a job, or nil if the job is done. A job fresh from
// [Pick] has at least one. The error says what is wrong with the tree or the job.
//
// After each step the caller describes the tree anew, without the runs that are now
// empty, and sets the job's First and Last to where its runs now are. After a merge
// it also sets the job's Lower to the step's Upper.
func Next(t *Tree, job *Job) (*Step, error) {
	if err := t.check(); err != nil {
		return nil, err
	}
	if err := job.check(t); err != nil {
		return nil, err
	}
	return next(t, job, t.TableSize()), nil
}

func next(t *Tree, job *Job, size TableSize) *Step {
	if step := shortcuts(t, job); len(step.Drop)+len(step.Move) > 0 {
		return step
	}
	s := sweep{runs: t.Runs[job.First : job.Last+1], size: size, rewrite: job.Rewrite}
	rest, ok := s.remaining(job.span())
	if !ok {
		return nil
	}
	span := s.widen(s.start(rest))
	step := &Step{Lower: span.Lower, Upper: span.Upper}
	for table := range s.tables(span) {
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
		if overlapping += len(runs[i].within(table.span())); overlapping > 1 {
			return false // it overlaps more than itself
		}
	}
	return true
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

// tables yields those that overlap span, by their lower bounds. It does not sort
// them all, since a step looks at only the first few of thousands.
func (s *sweep) tables(span entry.Span) iter.Seq[*Table] {
	return func(yield func(*Table) bool) {
		left := make([][]Table, len(s.runs))
		for i := range s.runs {
			left[i] = s.runs[i].within(span)
		}
		for {
			lowest := -1
			for i, tables := range left {
				if len(tables) > 0 && (lowest < 0 || bytes.Compare(tables[0].Lower, left[lowest][0].Lower) < 0) {
					lowest = i
				}
			}
			if lowest < 0 || !yield(&left[lowest][0]) {
				return
			}
			left[lowest] = left[lowest][1:]
		}
	}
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
	span := entry.Span{Lower: rest.Lower}
	var load float64
	for table := range s.tables(rest) {
		if span.Upper == nil {
			span.Upper = table.Upper
		}
		if !s.rewrite && !entry.Below(table.Lower, span.Upper) {
			break
		}
		if load >= s.limit() && bytes.Compare(rest.Lower, table.Lower) < 0 {
			span.Upper = table.Lower
			break
		}
		span, load = span.Union(table.span()), load+s.size.fullness(table)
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
	for table := range s.tables(span) {
		load += s.size.fullness(table)
	}
	return load
}
