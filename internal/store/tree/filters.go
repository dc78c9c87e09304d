package tree

import (
	"math"
	"sync/atomic"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/table"
)

// Filters are a file's filters in memory.
type Filters struct {
	// other is set if the file was hashed otherwise than the store now hashes.
	other    *filter.Hasher
	keys     table.Filter
	prefixes table.Filter
	allowed  int64 // the bytes that they were loaded within
	refs     atomic.Int32
}

// MayContain probes for key, whose hash under the store's hasher is given.
func (f *Filters) MayContain(key []byte, hash uint64) bool {
	if f.other != nil {
		hash = f.other.Sum64(key)
	}
	return f.keys.MayContain(hash)
}

// Prefetch starts loading what MayContain will read.
func (f *Filters) Prefetch(hash uint64) { f.keys.Prefetch(hash) }

// Present reports whether there is a whole-key filter.
func (f *Filters) Present() bool { return f.keys.Size() > 0 }

// Rate returns the predicted false-positive rate for whole keys.
func (f *Filters) Rate() float64 { return f.keys.Rate() }

// Size returns the bytes of memory in use, and KeySize those for whole keys.
func (f *Filters) Size() int64    { return f.keys.Size() + f.prefixes.Size() }
func (f *Filters) KeySize() int64 { return f.keys.Size() }

func (f *Filters) unref() {
	if f.refs.Add(-1) == 0 {
		f.free()
	}
}

func (f *Filters) free() {
	f.keys.Free()
	f.prefixes.Free()
}

// MayHavePrefix reports false if no key of the table starts with prefix. It goes
// by the table's own rule, whatever the store's rule is now.
func (t *Table) MayHavePrefix(prefix []byte, hasher filter.Hasher) bool {
	if prefix = t.Prefix.Cut(prefix); prefix == nil {
		return true
	}
	if t.Filters.other != nil {
		hasher = *t.Filters.other
	}
	return t.Filters.prefixes.MayContain(hasher.Sum64(prefix))
}

// FilterPolicy says which filters to keep in memory.
type FilterPolicy struct {
	budget.Policy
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

// LoadFilters gives each table of an unfinished tree its filters: those that it
// has in old, unless the memory cap calls for others.
func (t *Tree) LoadFilters(old *Tree, p FilterPolicy) error {
	filters := map[*File]*Filters{}
	for _, table := range old.Tables() {
		filters[table.File] = table.Filters
	}
	allowed := t.allowances(p)
	var total int64
	for file, due := range allowed {
		if f := filters[file]; f != nil && float64(f.allowed) >= reloadBelow*float64(due) {
			total += f.Size()
		} else {
			delete(filters, file)
			total += due
		}
	}
	var loaded []*Filters
	for file, due := range allowed {
		if f := filters[file]; f != nil && (p.MemoryBytes == 0 || total <= p.MemoryBytes || f.Size() <= due) {
			continue
		}
		f, err := p.load(file, due)
		if err != nil {
			for _, f := range loaded {
				f.free()
			}
			return err
		}
		filters[file], loaded = f, append(loaded, f)
	}
	for _, table := range t.Tables() {
		table.Filters = filters[table.File]
	}
	return nil
}

func storedBytes(file *File) int64 { return file.FilterBytes() + file.PrefixFilterBytes() }

// allowances returns the bytes of memory that each file's filters may take.
func (t *Tree) allowances(p FilterPolicy) map[*File]int64 {
	tables, allowed := t.Tables(), map[*File]int64{}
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

func (p FilterPolicy) load(file *File, allowed int64) (*Filters, error) {
	f := &Filters{allowed: allowed}
	if hasher := file.Hasher(p.Secret); hasher != p.Hasher {
		f.other = &hasher
	}
	prefixBytes := file.PrefixFilterBytes()
	if stored := storedBytes(file); allowed < stored {
		prefixBytes = int64(math.Floor(float64(prefixBytes) * float64(allowed) / float64(stored)))
	}
	var err error
	if f.prefixes, err = file.LoadPrefixFilter(p.Secret, prefixBytes); err != nil {
		return nil, err
	}
	if f.keys, err = file.LoadFilter(p.Secret, allowed-f.prefixes.Size()); err != nil {
		f.free()
		return nil, err
	}
	return f, nil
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
