package tree

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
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
	// NewValues are the value files that were written for them, held likewise.
	NewValues []*ValueFile
}

// Removal takes the keys in a span out of a run.
type Removal struct {
	Run uint64
	entry.Span
}

// Release drops the edit's references, which deletes the files if no tree took them.
func (e *Edit) Release() {
	if e == nil {
		return
	}
	for _, file := range e.Created {
		file.Unref()
	}
	for _, file := range e.NewValues {
		file.Unref()
	}
	e.Created, e.NewValues = nil, nil
}

// Join moves the new tables and files of part into e.
func (e *Edit) Join(part *Edit) {
	e.Remove, e.Add = append(e.Remove, part.Remove...), append(e.Add, part.Add...)
	e.Created, e.NewValues = append(e.Created, part.Created...), append(e.NewValues, part.NewValues...)
	*part = Edit{}
}

// NewFiles returns the paths of the files that were written for the edit, and their size.
func (e *Edit) NewFiles() (paths []string, size int64) {
	for _, file := range e.Created {
		paths, size = append(paths, file.Path), size+file.Size
	}
	for _, file := range e.NewValues {
		paths, size = append(paths, file.Path), size+file.Size()
	}
	return paths, size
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
	t.Layers = t.nextLayers(old.Layers, e.Deleted)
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
