package engine

import (
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
)

// EstimateKeys estimates the number of distinct keys, with a standard error of
// 1.6%. It merges a small HyperLogLog sketch from each table, and scans only the
// memtables. A deleted or expired key counts until compaction drops its value.
// While Keyed is being turned on or off, a key can count once for each hash.
func (db *DB) EstimateKeys() (int64, error) {
	l, err := db.lease()
	if err != nil {
		return 0, err
	}
	defer l.release()
	own, err := table.NewSketch(db.hasher)
	if err != nil {
		return 0, err
	}
	seq := l.latest()
	for i, m := range l.memtables {
		keys := m.Source(entry.Span{}, l.memtableSeq(i, seq))
		for e := keys.SeekGE(nil); e != nil; e = keys.Next() {
			if entry.HasValue(e) {
				own.Add(e.Key)
			}
		}
	}
	secret := l.settings.policy.Secret
	unions := map[filter.Hasher]*hll.Sketch{db.hasher: own}
	for _, t := range l.tree.Tables() {
		if err := t.Load(); err != nil {
			return 0, err
		}
		sketch, err := t.Sketch(secret)
		if err != nil {
			return 0, err
		}
		if union := unions[t.Hasher(secret)]; union == nil {
			unions[t.Hasher(secret)] = sketch
		} else if err := union.Merge(sketch); err != nil {
			return 0, err
		}
	}
	var keys int64
	for _, union := range unions {
		keys += union.Estimate()
	}
	return keys, nil
}
