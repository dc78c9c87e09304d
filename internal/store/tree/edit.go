package tree

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Edit is the difference between a tree and the next.
type Edit struct {
	Remove []Removal
	Add    []Table
	Into   uint64 // the run that takes Add; 0 is a new, newest run

	Deleted    rangedel.Map // newer than the tree's own
	FlushedSeq uint64

	// Created are the new files among Add. The edit holds a reference to each.
	Created []*File
}

// Removal takes the keys in a span out of a run.
type Removal struct {
	Run uint64
	entry.Span
}

// Release drops the edit's references, which deletes the files if no tree took them.
func (e *Edit) Release() {
	for _, file := range e.Created {
		file.Unref()
	}
	e.Created = nil
}

// Apply returns the tree after the edit, not yet finished.
func (e *Edit) Apply(old *Tree) *Tree {
	t := &Tree{FlushedSeq: max(old.FlushedSeq, e.FlushedSeq), lastRunID: old.lastRunID}
	runs, into := old.Runs, e.Into
	if into == 0 {
		t.lastRunID++
		into = t.lastRunID
		runs = append([]Run{{ID: into}}, runs...)
	}
	for _, before := range runs {
		run := Run{ID: before.ID, Tables: slices.Clone(before.Tables)}
		for _, r := range e.Remove {
			if r.Run == run.ID {
				run.remove(r.Span)
			}
		}
		if run.ID == into {
			run.Tables = append(run.Tables, e.Add...)
			slices.SortFunc(run.Tables, func(a, b Table) int { return bytes.Compare(a.Span.Lower, b.Span.Lower) })
		}
		if len(run.Tables) > 0 {
			t.Runs = append(t.Runs, run)
		}
	}
	t.keepDeletions(rangedel.Stack{}.With(old.Deleted).With(e.Deleted))
	return t
}

func (r *Run) remove(span entry.Span) {
	from, to := r.Range(span)
	if from == to {
		return
	}
	left, right := r.Tables[from], r.Tables[to-1]
	left.Span.Upper, right.Span.Lower = span.Lower, span.Upper
	var kept []Table
	if len(span.Lower) > 0 && !left.Span.Empty() {
		kept = append(kept, left)
	}
	if span.Upper != nil && !right.Span.Empty() {
		kept = append(kept, right)
	}
	r.Tables = slices.Replace(r.Tables, from, to, kept...)
}

// keepDeletions keeps the tombstones that some table has not absorbed. A table
// is written without the entries that tombstones up to its BaseSeq hide.
func (t *Tree) keepDeletions(all rangedel.Stack) {
	for tombstone := range all.Within(entry.Span{}) {
		pending := func(table Table) bool { return table.BaseSeq < tombstone.Seq }
		if slices.ContainsFunc(t.Runs, func(run Run) bool { return slices.ContainsFunc(run.Overlapping(tombstone.Span), pending) }) {
			t.Deleted = t.Deleted.With(tombstone)
			t.Deletions++
		}
	}
}

// Describe fills in the tree's part of a manifest.
func (t *Tree) Describe(s *manifest.State) {
	s.FlushedSeq, s.Deleted = t.FlushedSeq, slices.Collect(t.Deleted.All())
	s.Runs = make([][]manifest.Table, len(t.Runs))
	for i, run := range t.Runs {
		for _, table := range run.Tables {
			s.Runs[i] = append(s.Runs[i], manifest.Table{
				Number: table.Number, Size: table.Size, BaseSeq: table.BaseSeq, Span: table.Span,
				Fingerprint: manifest.Fingerprint(&table.Properties),
			})
		}
	}
}

// Restore opens the tables of a manifest. It returns their tree, not yet
// finished, and an edit to release afterwards, also on an error.
func (f *Files) Restore(s *manifest.State) (*Tree, *Edit, error) {
	t, opened := &Tree{FlushedSeq: s.FlushedSeq}, &Edit{}
	files := map[uint64]*File{}
	for _, tables := range s.Runs {
		t.lastRunID++
		run := Run{ID: t.lastRunID}
		for _, table := range tables {
			if files[table.Number] == nil {
				file, err := f.Open(table.Number, table.Size, table.BaseSeq)
				if err != nil {
					return nil, opened, err
				}
				files[table.Number], opened.Created = file, append(opened.Created, file)
			}
			if err := table.Check(files[table.Number].Reader); err != nil {
				return nil, opened, err
			}
			run.Tables = append(run.Tables, Table{File: files[table.Number], Span: table.Span})
		}
		if len(run.Tables) > 0 {
			t.Runs = append(t.Runs, run)
		}
	}
	for _, tombstone := range s.Deleted {
		t.Deleted = t.Deleted.With(tombstone)
		t.Deletions++
	}
	return t, opened, nil
}
