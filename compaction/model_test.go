package compaction_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/compaction"
)

// The tests draw a tree with a line for each run, the newest on top, and a column for
// each slice of the keys. A full table is ten columns wide. A * marks a busy run.
//
//	[---]  a table; also [] and |     [===]  one that a merge wrote
//	[...]  with very few entries      [DDD]  deleted
//	[ttt]  all tombstones             [ppp]  the same, and pinned
//	[SSS]  stale                      [OOO]  outdated, as is the rest of a cut table
//	[XXX]  half dead                  [xxx]  a tenth dead
//	[rrr]  under many range tombstones
const (
	columnBytes   = 32 << 20
	columnEntries = 1000
	fullColumns   = 10
)

// A cell is what a table has in one column. It replaces the cells of older runs.
type cell struct {
	column, version   int
	sparse, tombstone bool
}

func (c cell) size() (bytes, entries int64) {
	switch {
	case c.sparse:
		return 1 << 10, 1
	case c.tombstone:
		return 20 * columnEntries, columnEntries
	}
	return columnBytes, columnEntries
}

type table struct {
	cells []cell
	fill  byte
}

func newTable(from, to int, fill byte, version int) table {
	t := table{fill: fill}
	for column := from; column < to; column++ {
		t.cells = append(t.cells, cell{column, version, fill == '.', fill == 't' || fill == 'p'})
	}
	return t
}

func key(column int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(column)) }

func (t table) bounds() (from, to int) { return t.cells[0].column, t.cells[len(t.cells)-1].column + 1 }

func (t table) describe() compaction.Table {
	from, to := t.bounds()
	d := compaction.Table{
		Lower: key(from), Upper: key(to),
		Deleted: t.fill == 'D', Pinned: t.fill == 'p', Stale: t.fill == 'S', Outdated: t.fill == 'O',
	}
	for _, c := range t.cells {
		bytes, entries := c.size()
		if d.Bytes, d.Entries = d.Bytes+bytes, d.Entries+entries; c.tombstone {
			d.Tombstones += entries
		}
	}
	switch t.fill {
	case 'X':
		d.DeadBytes = d.Bytes / 2
	case 'x':
		d.DeadBytes = d.Bytes / 10
	case 'r':
		d.RangeTombstoneBytes = d.Bytes / 32
	}
	return d
}

type run struct {
	tables []table
	busy   bool
}

// A store carries out jobs as the package's comments say that a caller must.
type store struct {
	*testing.T
	runs []run
}

func parse(t *testing.T, picture string) *store {
	s := &store{T: t}
	for version, line := range lines(picture) {
		r := run{busy: strings.Contains(line, "*")}
		for i := range len(line) {
			switch line[i] {
			case '|':
				r.tables = append(r.tables, newTable(i, i+1, '-', version))
			case '[':
				r.tables = append(r.tables, newTable(i, i+strings.IndexByte(line[i:], ']')+1, line[i+1], version))
			}
		}
		s.runs = append(s.runs, r)
	}
	return s
}

func lines(picture string) []string {
	return strings.FieldsFunc(picture, func(r rune) bool { return r == '\n' || r == '\t' })
}

func (s *store) String() string {
	var picture strings.Builder
	for _, r := range s.runs {
		line := ""
		for _, t := range r.tables {
			from, to := t.bounds()
			if line += strings.Repeat(" ", from-len(line)); to-from == 1 {
				line += "|"
			} else {
				line += "[" + strings.Repeat(string(t.fill), to-from-2) + "]"
			}
		}
		if r.busy {
			line += " *"
		}
		fmt.Fprintln(&picture, line)
	}
	return picture.String()
}

func (s *store) describe() *compaction.Tree {
	tree := &compaction.Tree{MemtableBytes: fullColumns * columnBytes}
	for _, r := range s.runs {
		described := compaction.Run{Busy: r.busy}
		for _, t := range r.tables {
			described.Tables = append(described.Tables, t.describe())
		}
		tree.Runs = append(tree.Runs, described)
	}
	return tree
}

// visible returns the version that a reader finds in each column.
func (s *store) visible() map[int]int {
	versions := map[int]int{}
	for _, r := range slices.Backward(s.runs) {
		for _, t := range r.tables {
			for _, c := range t.cells {
				if t.fill != 'D' {
					if versions[c.column] = c.version; c.tombstone {
						delete(versions, c.column)
					}
				}
			}
		}
	}
	return versions
}

// settle carries out jobs until there are none, and returns their reasons.
func (s *store) settle(situation compaction.Situation) (reasons []string) {
	for len(reasons) < 200 {
		tree := s.describe()
		job, err := compaction.Pick(tree, situation)
		if err != nil || !reflect.DeepEqual(tree, s.describe()) {
			s.Fatalf("Pick failed or changed the tree: %v\n%v", err, s)
		}
		if job == nil {
			return reasons
		}
		if slices.ContainsFunc(s.runs[job.First:job.Last+1], func(r run) bool { return r.busy }) {
			s.Fatalf("%+v takes a busy run\n%v", job, s)
		}
		if reasons = append(reasons, job.Reason); len(s.carryOut(job, situation.FreeBytes)) == 0 {
			s.Fatalf("%+v has no step\n%v", job, s)
		}
	}
	s.Fatalf("the jobs do not end: %q\n%v", reasons, s)
	return nil
}

// carryOut returns the steps that it took. Unless freeBytes is zero, it stops at a
// step other than the first that does not fit.
func (s *store) carryOut(job *compaction.Job, freeBytes int64) (steps []*compaction.Step) {
	want := s.visible()
	for job.First <= job.Last {
		tree, before := s.describe(), *job
		step, err := compaction.Next(tree, job)
		if err != nil || !reflect.DeepEqual(tree, s.describe()) || !reflect.DeepEqual(*job, before) {
			s.Fatalf("Next failed or changed what it was given: %v\n%v", err, s)
		}
		if step == nil || (len(steps) > 0 && freeBytes != 0 && step.Bytes > freeBytes) {
			break
		}
		if steps = append(steps, step); len(steps) > 1000 {
			s.Fatalf("%+v does not end\n%v", job, s)
		}
		if len(step.Drop)+len(step.Move) > 0 {
			s.dropAndMove(step, job.Last)
		} else {
			s.merge(step, job)
			job.Lower = step.Upper
		}
		slices.SortFunc(s.runs[job.Last].tables, func(a, b table) int { return a.cells[0].column - b.cells[0].column })
		runs := len(s.runs)
		s.runs = slices.DeleteFunc(s.runs, func(r run) bool { return len(r.tables) == 0 })
		job.Last -= runs - len(s.runs)
	}
	if !maps.Equal(s.visible(), want) {
		s.Fatalf("%+v changed what a reader sees\n%v", job, s)
	}
	return steps
}

func (s *store) dropAndMove(step *compaction.Step, target int) {
	for _, p := range step.Move {
		s.runs[target].tables = append(s.runs[target].tables, s.runs[p.Run].tables[p.Table])
	}
	for _, p := range slices.Concat(step.Drop, step.Move) {
		s.runs[p.Run].tables[p.Table].cells = nil
	}
	for i := range s.runs {
		s.runs[i].tables = slices.DeleteFunc(s.runs[i].tables, func(t table) bool { return t.cells == nil })
	}
}

func (s *store) merge(step *compaction.Step, job *compaction.Job) {
	from, to := int(binary.BigEndian.Uint16(step.Lower)), int(binary.BigEndian.Uint16(step.Upper))
	newest, pinned, read := map[int]cell{}, false, int64(0)
	for i := job.Last; i >= job.First; i-- {
		var kept []table
		for _, t := range s.runs[i].tables {
			if lower, upper := t.bounds(); upper <= from || lower >= to {
				kept = append(kept, t)
				continue
			}
			read, pinned = read+t.describe().Bytes, pinned || t.fill == 'p'
			left, inside, right := t.cut(from, to)
			for _, c := range inside {
				if t.fill != 'D' {
					newest[c.column] = c
				}
			}
			kept = append(kept, left, right)
		}
		s.runs[i].tables = slices.DeleteFunc(kept, func(t table) bool { return len(t.cells) == 0 })
	}
	// The bound is the one that Step promises.
	if most := int64(2*(8+job.Last-job.First+1)+1) * fullColumns * columnBytes; step.Bytes != read || read > most {
		s.Fatalf("%+v reads %d bytes; the most is %d", step, read, most)
	}
	var cells []cell
	for _, column := range slices.Sorted(maps.Keys(newest)) {
		if c := newest[column]; !c.tombstone || pinned || job.Last < len(s.runs)-1 {
			cells = append(cells, c)
		}
	}
	s.runs[job.Last].tables = append(s.runs[job.Last].tables, write(cells, pinned)...)
}

func (t table) cut(from, to int) (left table, inside []cell, right table) {
	if t.fill != 'D' && t.fill != 'p' {
		t.fill = 'O'
	}
	search := func(c cell, column int) int { return c.column - column }
	i, _ := slices.BinarySearchFunc(t.cells, from, search)
	j, _ := slices.BinarySearchFunc(t.cells, to, search)
	return table{t.cells[:i], t.fill}, t.cells[i:j], table{t.cells[j:], t.fill}
}

// write ends a table before the cell that would take it past its full size.
func write(cells []cell, pinned bool) (tables []table) {
	fill := byte('=')
	if pinned {
		fill = 'p'
	}
	var room int64
	for _, c := range cells {
		bytes, _ := c.size()
		if room -= bytes; room < 0 {
			tables, room = append(tables, table{fill: fill}), fullColumns*columnBytes-bytes
		}
		last := &tables[len(tables)-1]
		last.cells = append(last.cells, c)
	}
	return tables
}
