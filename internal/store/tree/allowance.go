package tree

import (
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/table"
)

// FilterPolicy says which filters to keep in memory.
type FilterPolicy struct {
	budget.Policy
	RangeBits   float64       // per key; 0 leaves range filters out of memory
	MemoryBytes int64         // 0 is no cap
	Hasher      filter.Hasher // for new tables and for lookups
	Secret      filter.Hasher // for keyed tables
}

const (
	// Under a cap, filters are sized for a little less, so that the store can
	// grow for a while before they are all sized again.
	capFill = 0.98
	// A weakened filter is loaded again once it has less than this of its due.
	reloadBelow = 0.93
)

// AssignFilters gives each table of an unfinished tree its filters: those that it
// has in old, unless the memory cap calls for others. It returns the new ones,
// which are not loaded.
func (t *Tree) AssignFilters(old *Tree, p *FilterPolicy) (fresh []*Filters) {
	allowed := t.allowances(p)
	filters := make(map[*File]*Filters, len(allowed))
	for _, table := range old.Tables() {
		filters[table.File] = table.Filters
	}
	var total int64
	for file, due := range allowed {
		if f := filters[file]; f != nil && float64(f.allowed) >= reloadBelow*float64(due) {
			total += f.Size()
		} else {
			delete(filters, file)
			total += due
		}
	}
	for _, table := range t.Tables() {
		file, due := table.File, allowed[table.File]
		if f := filters[file]; f == nil || (p.MemoryBytes > 0 && total > p.MemoryBytes && f.Size() > due) {
			filters[file] = &Filters{file: file, policy: p, allowed: due}
			fresh = append(fresh, filters[file])
		}
		table.Filters = filters[file]
	}
	return fresh
}

// stored returns the sizes of those filters of a file that the store has a use for.
func (p *FilterPolicy) stored(file *File) table.FilterSizes {
	sizes := file.FilterSizes
	if p.RangeBits == 0 {
		sizes.RangeFilterBytes = 0
	}
	return sizes
}

// allowances returns the bytes of memory that each file's filters may take.
func (t *Tree) allowances(p *FilterPolicy) map[*File]int64 {
	storedBytes := func(file *File) int64 { return total(p.stored(file)) }
	tables := t.Tables()
	allowed := make(map[*File]int64, len(tables))
	var total int64
	for _, table := range tables {
		if _, seen := allowed[table.File]; !seen {
			allowed[table.File] = storedBytes(table.File)
			total += storedBytes(table.File)
		}
	}
	if p.Kind == filter.KindNone || (p.MemoryBytes > 0 && total > p.MemoryBytes) {
		for file := range allowed {
			allowed[file] = 0
		}
	}
	if p.Kind == filter.KindNone || p.MemoryBytes == 0 || total <= p.MemoryBytes {
		return allowed
	}
	items := t.Items().Flatten()
	for i, table := range tables {
		// All of a cut file's filter takes memory, however little of it is live.
		items[i].Keys = float64(table.Keys)
		items[i].Bits = 8 * float64(storedBytes(table.File)) / items[i].Keys
	}
	for i, bits := range p.Weaken(items, 8*capFill*float64(p.MemoryBytes)) {
		file := tables[i].File
		if bits >= items[i].Bits {
			allowed[file] = storedBytes(file)
		} else {
			allowed[file] = max(allowed[file], int64(bits*items[i].Keys/8))
		}
	}
	return allowed
}

// Item describes the table for the filter budget.
func (t *Table) Item() budget.Item {
	return budget.Item{Span: t.Span, Keys: max(1, float64(t.Keys)*t.LiveShare()), Bits: t.FilterBits}
}

// Items describes the tree for the filter budget.
func (t *Tree) Items() budget.Runs {
	runs := make(budget.Runs, len(t.Runs))
	for i, run := range t.Runs {
		for j := range run.Tables {
			runs[i] = append(runs[i], run.Tables[j].Item())
		}
	}
	return runs
}
