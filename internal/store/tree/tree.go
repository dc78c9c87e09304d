// Package tree is the on-disk part of a store at one moment: sorted runs of
// tables, newest first, and the range tombstones that still apply to them.
//
// Of two versions of a key, the one in the newer run is the newer. A tree is
// immutable, and keeps its files and filters alive while it has references.
package tree

import (
	"bytes"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fence"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Levels is the number of size classes that runs are reported in.
const Levels = 7

// Table is the live part of a file. A merge that has consumed some of a file
// narrows the span, and leaves the file as it is.
type Table struct {
	Filters *Filters
	*File
	Span entry.Span // within the file's Extent
}

// Whole returns all of file as a table.
func Whole(file *File) Table { return Table{File: file, Span: file.Extent()} }

// IsCut reports whether part of the file is dead.
func (t *Table) IsCut() bool {
	return !t.Span.Contains(t.Smallest) || !t.Span.Contains(t.Largest)
}

// LiveShare estimates the fraction of the file that is live.
func (t *Table) LiveShare() float64 {
	if !t.IsCut() {
		return 1
	}
	return t.Extent().Share(t.Span)
}

// LiveBytes estimates the bytes of the file that are live.
func (t *Table) LiveBytes() int64 { return int64(float64(t.Size) * t.LiveShare()) }

// Run is tables that do not overlap, in key order.
type Run struct {
	fences fence.Array // the lower and the upper bound of each table
	Tables []Table
	Level  int
	ID     uint64 // stays with the run from tree to tree
	Bytes  int64
	// ManyVersions says that some key may have more versions than a scan should
	// step through.
	ManyVersions bool
}

// Covering returns the table whose span holds key, or nil.
func (r *Run) Covering(key []byte) *Table {
	if rank := r.fences.Rank(key); rank&1 == 1 {
		return &r.Tables[rank>>1]
	}
	return nil
}

// Overlapping returns the tables that overlap span.
func (r *Run) Overlapping(span entry.Span) []Table {
	from, to := r.Range(span)
	return r.Tables[from:to]
}

// Range returns the indexes of the tables that overlap span.
func (r *Run) Range(span entry.Span) (from, to int) {
	if span.Empty() {
		return 0, 0
	}
	if r.fences.Len() > 0 { // the tree is finished
		from = r.fences.Rank(span.Lower) >> 1
	} else {
		from = sort.Search(len(r.Tables), func(i int) bool { return bytes.Compare(r.Tables[i].Span.Upper, span.Lower) > 0 })
	}
	rest := r.Tables[from:]
	if len(rest) > 1 && !entry.Below(rest[1].Span.Lower, span.Upper) { // a short span needs no search
		rest = rest[:1]
	}
	return from, from + sort.Search(len(rest), func(i int) bool { return !entry.Below(rest[i].Span.Lower, span.Upper) })
}

// Tree is made by Edit.Apply and Finish.
type Tree struct {
	Runs       []Run
	Layers     []Layer        // its range tombstones, newest first
	Deleted    rangedel.Stack // the same, to read from
	Values     []ValueUse     // the value files that its tables refer to, by number
	FlushedSeq uint64         // the tree holds the writes up to here
	Bytes      int64

	LargestTable, LargestValueFile int64 // in bytes
	FileBytes                      int64 // of its tables and value files, with their dead parts

	lastRunID uint64
	refs      atomic.Int32
}

// Finish completes a tree whose tables have their filters, and gives the caller
// one reference. Runs of up to memtableBytes are level 0, each further level is
// four times larger, and the oldest run is the last level.
func (t *Tree) Finish(memtableBytes int64) {
	level, cut := 0, map[*File]bool{}
	for i := range t.Runs {
		run := &t.Runs[i]
		bounds := make([][]byte, 0, 2*len(run.Tables))
		for j := range run.Tables {
			table := &run.Tables[j]
			table.refs.Add(1)
			table.Filters.refs.Add(1)
			bounds = append(bounds, table.Span.Lower, table.Span.Upper)
			run.Bytes += table.LiveBytes()
			run.ManyVersions = run.ManyVersions || table.Entries-table.Keys >= fewVersions
			t.LargestTable = max(t.LargestTable, table.Size)
			if !cut[table.File] { // a cut file can be two tables
				t.FileBytes += table.Size
			}
			if table.IsCut() {
				cut[table.File] = true
			}
		}
		run.fences.Parse(fence.Append(nil, bounds))
		run.fences.Accelerate()
		for level < Levels-2 && run.Bytes > memtableBytes<<(2*level) {
			level++
		}
		if run.Level = level; i == len(t.Runs)-1 {
			run.Level = Levels - 1
		}
		t.Bytes += run.Bytes
	}
	for _, layer := range t.Layers {
		t.Deleted = t.Deleted.With(layer.Map())
	}
	t.Deleted, t.Values = slices.Clip(t.Deleted), t.valueUses()
	for _, use := range t.Values {
		t.LargestValueFile = max(t.LargestValueFile, use.File.Size())
		t.FileBytes += use.File.Size()
	}
	t.refs.Store(1)
}

// Ref adds a reference to a tree that has one.
func (t *Tree) Ref() *Tree {
	t.refs.Add(1)
	return t
}

// Unref drops a reference.
func (t *Tree) Unref() {
	if t.refs.Add(-1) == 0 {
		for _, table := range t.Tables() {
			table.Filters.unref()
			table.Unref()
		}
	}
}

// Tables returns every table, run by run.
func (t *Tree) Tables() []*Table {
	count := 0
	for _, run := range t.Runs {
		count += len(run.Tables)
	}
	tables := make([]*Table, 0, count)
	for _, run := range t.Runs {
		for i := range run.Tables {
			tables = append(tables, &run.Tables[i])
		}
	}
	return tables
}
