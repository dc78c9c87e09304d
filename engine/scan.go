package engine

import (
	"cmp"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/merge"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// IterOptions restrict an iterator to the keys that meet all that are set.
type IterOptions struct {
	Lower []byte // inclusive
	Upper []byte // exclusive; nil is unbounded
	// Prefix keeps the keys that start with it. If it is long enough for a
	// table's prefix rule, that table's prefix filter is asked first.
	Prefix []byte
}

// NewIterator returns an iterator. Nil options mean every key.
func (db *DB) NewIterator(opts *IterOptions) (*Iterator, error) { return db.newIterator(nil, opts) }

// Entry is a key and its value. It and its slices are valid for one step of the loop.
type Entry struct {
	Key, Value []byte
	Expires    time.Time // zero if the key never expires
}

// Scan ranges over keys in ascending order. If the scan fails, the last step
// carries the error and a nil Entry, so it cannot pass for a key or for the end:
//
//	for e, err := range db.Scan(nil) {
//		if err != nil {
//			return err
//		}
//		...
//	}
func (db *DB) Scan(opts *IterOptions) iter.Seq2[*Entry, error] { return db.scan(nil, opts) }

func (db *DB) scan(at *Snapshot, opts *IterOptions) iter.Seq2[*Entry, error] {
	return func(yield func(*Entry, error) bool) {
		it, err := db.newIterator(at, opts)
		if err != nil {
			yield(nil, err)
			return
		}
		defer it.Close()
		var e Entry
		for ok := it.First(); ok; ok = it.Next() {
			if e = (Entry{it.Key(), it.Value(), it.Expires()}); !yield(&e, nil) {
				return
			}
		}
		if err := it.Err(); err != nil {
			yield(nil, err)
		}
	}
}

// iterState is the part of an iterator that is reused after Close.
type iterState struct {
	lease
	merged     merge.Iter
	runs       []*runIter
	inUse      int   // of runs
	skipped    int64 // dead entries, not yet reported
	key, value []byte
}

type runIter struct {
	tree.Iter
	level int
}

var iterStates = sync.Pool{New: func() any { return &iterState{key: []byte{}, value: []byte{}} }}

func (db *DB) newIterator(at *Snapshot, opts *IterOptions) (*Iterator, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return nil, err
	}
	o := cmp.Or(opts, &IterOptions{})
	span := entry.Span{Lower: o.Lower, Upper: o.Upper}.Intersect(entry.PrefixSpan(o.Prefix)).Clone()
	deleted := l.deleted(nil, l.seq)
	if at != nil {
		deleted = at.deleted
	}
	s := iterStates.Get().(*iterState)
	s.lease = l.lease // the iterator releases it, so the lookup needs no end
	db.counters[s.stripe].iterators.Add(1)

	for i, m := range l.memtables {
		if m.HasKeys() && !span.Empty() {
			s.merged.Add(deleted.Hide(m.Source(span, l.memtableSeq(i, l.seq))))
		}
	}
	for i := range l.tree.Runs {
		run := &l.tree.Runs[i]
		if tables := l.withPrefix(run, run.Overlapping(span), o.Prefix); len(tables) > 0 {
			if s.inUse == len(s.runs) {
				s.runs = append(s.runs, new(runIter))
			}
			it := s.runs[s.inUse]
			s.inUse++
			it.level = run.Level
			it.Open(tables, span)
			s.merged.Add(deleted.Hide(&it.Iter))
		}
	}
	return &Iterator{db: db, state: s, seq: l.seq, now: db.now(), key: s.key, value: s.value}, nil
}

// withPrefix returns tables without those whose prefix filter rejects prefix.
func (l *lookup) withPrefix(run *tree.Run, tables []tree.Table, prefix []byte) []tree.Table {
	lacks := func(t tree.Table) bool { return !t.MayHavePrefix(prefix, l.db.hasher) }
	if len(prefix) == 0 || !slices.ContainsFunc(tables, lacks) {
		return tables
	}
	var kept []tree.Table
	for _, t := range tables {
		if !lacks(t) {
			kept = append(kept, t)
		}
	}
	l.counters(run).prefixRejections.Add(int64(len(tables) - len(kept)))
	return kept
}

// report moves what the iterator has counted into the store's statistics.
func (s *iterState) report() {
	counters := &s.db.counters[s.stripe]
	for _, it := range s.runs[:s.inUse] {
		counters.levels[it.level].spend(&it.Cost)
	}
	if s.skipped > 0 {
		counters.skipped.Add(s.skipped)
		s.skipped = 0
	}
}

func (s *iterState) close(key, value []byte) {
	s.report()
	for _, it := range s.runs[:s.inUse] {
		it.Reset()
	}
	s.merged.Reset()
	s.db.counters[s.stripe].iterators.Add(-1)
	s.release()
	s.lease, s.inUse, s.key = lease{}, 0, key
	if cap(value) <= maxKeptBuffer {
		s.value = value
	}
	iterStates.Put(s)
}
