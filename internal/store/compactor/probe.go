package compactor

import (
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A prober asks runs about single keys.
type prober struct {
	hasher  filter.Hasher
	cursors []table.Cursor
}

// cursor returns the cursor of a run. Its blocks stay out of the cache, so with one
// cursor for all runs, keys that take turns among them would each cost a read.
func (p *prober) cursor(run int) *table.Cursor {
	for len(p.cursors) <= run {
		p.cursors = append(p.cursors, table.Cursor{Class: cache.Sample})
	}
	return &p.cursors[run]
}

// mayHold asks only the filters, so most tombstones that hide nothing go at once,
// and do not wait until they reach the bottom.
func (p *prober) mayHold(runs []tree.Run, key []byte) bool {
	hash := p.hasher.Sum64(key)
	for i := range runs {
		if t := runs[i].Covering(key); t != nil && (t.Filters.Load() != nil || t.Filters.MayContain(key, hash)) {
			return true
		}
	}
	return false
}

// holds reports whether the runs have a version of key at or below seq.
func (p *prober) holds(runs []tree.Run, key []byte, seq uint64) (bool, error) {
	hash := p.hasher.Sum64(key)
	for i := range runs {
		t := runs[i].Covering(key)
		if t == nil || t.Oldest() > seq {
			continue
		}
		if err := t.Filters.Load(); err != nil {
			return false, err
		}
		if !t.Filters.MayContain(key, hash) {
			continue
		}
		if found, err := p.version(i, t, key, seq); found.Kind != entry.Absent || err != nil {
			return err == nil, err
		}
	}
	return false, nil
}

// version returns the newest version of key at or below seq, without its value.
func (p *prober) version(run int, t *tree.Table, key []byte, seq uint64) (found entry.Entry, err error) {
	pin, err := p.cursor(run).Get(t.Reader, key, seq, &found)
	pin.Release()
	found.Value = nil
	return found, err
}
