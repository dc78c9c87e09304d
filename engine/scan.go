package engine

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/gaps"
	"github.com/tamisdb/tamis/internal/store/merge"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// IterOptions restrict an iterator to the keys that meet all that are set.
type IterOptions struct {
	Lower []byte // inclusive
	Upper []byte // exclusive; nil is unbounded
	// Prefix keeps the keys that start with it. If it is long enough for a
	// table's prefix rule, that table's prefix filter is asked first.
	Prefix []byte
	// KeysOnly leaves the values out, and so reads no large value.
	KeysOnly bool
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
	if opts != nil { // the loop may begin long after this call
		opts = &IterOptions{bytes.Clone(opts.Lower), bytes.Clone(opts.Upper), bytes.Clone(opts.Prefix), opts.KeysOnly}
	}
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
	snapshot  *Snapshot // or nil
	span      entry.Span
	ownWrites bool // a transaction's writes are among the sources

	merged   merge.Iter
	runs     []*runIter
	inUse    int       // of runs
	bare     *runIter  // the last of them, if the merge takes its entries as they are
	firstRun int       // among the sources of merged
	gaps     gaps.List // known when it began
	dead     deadStretch
	skipped  int64 // dead entries, not yet reported
	scout    scout

	bounds, key, copied, large []byte // buffers
}

type runIter struct {
	tree.Iter
	run, input int // its place in the tree, and in the merge
}

var iterStates = sync.Pool{New: func() any {
	return &iterState{bounds: []byte{}, key: []byte{}, copied: []byte{}, large: []byte{}}
}}

func (db *DB) newIterator(at *Snapshot, opts *IterOptions) (*Iterator, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return nil, err
	}
	o := cmp.Or(opts, &IterOptions{})
	span := entry.Span{Lower: o.Lower, Upper: o.Upper}
	if len(o.Prefix) > 0 {
		span = span.Intersect(entry.PrefixSpan(o.Prefix))
	}
	l.now = db.now()
	it := l.iterator(span, o.Prefix) // it releases the lease, so the lookup needs no end
	db.counters[l.stripe].iterators.Add(1)
	if it.keysOnly = o.KeysOnly; at != nil && at.tx != nil {
		it.scan = at.tx.reads.NewScan(it.state.span)
	}
	return it, nil
}

// twin returns an iterator over the same keys at the same moment, without values.
func (it *Iterator) twin() *Iterator {
	s := it.state
	l := lookup{lease: s.again(), seq: it.seq, snapshot: s.snapshot, now: it.now}
	twin := l.iterator(s.span, nil)
	twin.keysOnly = true
	return twin
}

func (l *lookup) iterator(span entry.Span, prefix []byte) *Iterator {
	s := iterStates.Get().(*iterState)
	s.lease, s.snapshot, s.gaps = l.lease, l.snapshot, l.db.gaps.Known()
	s.bounds = append(append(s.bounds[:0], span.Lower...), span.Upper...)
	if s.span = (entry.Span{Lower: s.bounds[:len(span.Lower):len(span.Lower)]}); span.Upper != nil {
		s.span.Upper = s.bounds[len(span.Lower):]
	}
	if !span.Empty() {
		s.addSources(l, prefix)
	}
	return &Iterator{db: l.db, state: s, seq: l.seq, now: l.now, key: s.key, copied: s.copied}
}

// addSources adds all that can hold a key of the span, newest first.
func (s *iterState) addSources(l *lookup, prefix []byte) {
	var deleted rangedel.Stack
	if l.snapshot == nil {
		deleted = l.deleted(nil, l.seq)
	} else if deleted = l.snapshot.deleted; l.snapshot.tx != nil && l.snapshot.tx.ops.count > 0 {
		own := l.snapshot.tx.pending()
		if source := own.Source(s.span); source != nil {
			s.merged.Add(source)
		}
		s.ownWrites, deleted = true, deleted.With(own.Deleted())
	}
	for i, m := range l.memtables {
		if m.HasKeys() && m.After < l.seq {
			s.merged.Add(deleted.Hide(m.Source(s.span, l.memtableSeq(i, l.seq))))
		}
	}
	s.firstRun = s.merged.Len()
	for i := range l.tree.Runs {
		run := &l.tree.Runs[i]
		tables := l.worthReading(run, run.Overlapping(s.span), prefix)
		if len(tables) == 0 {
			continue
		}
		if s.inUse == len(s.runs) {
			s.runs = append(s.runs, new(runIter))
		}
		it := s.runs[s.inUse]
		s.inUse++
		it.run, it.input = i, s.merged.Len()
		if it.Open(tables, s.span); run.ManyVersions {
			s.merged.Add(deleted.Hide(it.At(l.seq)))
		} else {
			s.merged.Add(deleted.Hide(&it.Iter))
		}
		if s.bare = nil; !run.ManyVersions && len(deleted) == 0 {
			s.bare = it
		}
	}
}

// worthReading returns tables without those that are newer than the reader, or whose
// prefix filter rejects prefix.
func (l *lookup) worthReading(run *tree.Run, tables []tree.Table, prefix []byte) []tree.Table {
	if len(prefix) == 0 && l.seq >= l.tree.FlushedSeq {
		return tables
	}
	tooNew := func(t tree.Table) bool { return t.Oldest() > l.seq }
	// If the filter cannot be loaded, the iterator will say so.
	lacks := func(t tree.Table) bool {
		return t.Prefix.Cut(prefix) != nil && t.Filters.Load() == nil && !t.Filters.MayHavePrefix(prefix)
	}
	if !slices.ContainsFunc(tables, func(t tree.Table) bool { return tooNew(t) || lacks(t) }) {
		return tables
	}
	var kept []tree.Table
	for _, t := range tables {
		if lacks(t) {
			l.counters(run).prefixRejections.Add(1)
		} else if !tooNew(t) {
			kept = append(kept, t)
		}
	}
	return kept
}

// report moves what the iterator has counted into the store's statistics.
func (s *iterState) report() {
	counters := &s.db.counters[s.stripe]
	for _, it := range s.runs[:s.inUse] {
		level := &counters.levels[s.tree.Runs[it.run].Level]
		if level.spend(&it.Cost); it.Rejections > 0 {
			level.rangeRejections.Add(it.Rejections)
			it.Rejections = 0
		}
	}
	if s.skipped > 0 {
		counters.skipped.Add(s.skipped)
		s.skipped = 0
	}
}

func (s *iterState) close(key, copied []byte) {
	s.db.counters[s.stripe].iterators.Add(-1)
	if scout := s.scout.keys; scout != nil {
		scout.state.skipped = 0 // the scan has counted them
		scout.state.recycle(scout.key, scout.copied)
	}
	s.recycle(key, copied)
}

func (s *iterState) recycle(key, copied []byte) {
	s.report()
	for _, it := range s.runs[:s.inUse] {
		it.Reset()
	}
	s.merged.Reset()
	s.bare = nil
	s.release()
	s.lease, s.snapshot, s.gaps, s.scout, s.inUse, s.ownWrites, s.key = lease{}, nil, nil, scout{}, 0, false, key
	if cap(copied) <= maxKeptBuffer {
		s.copied = copied
	}
	if cap(s.large) > maxKeptBuffer {
		s.large = []byte{}
	}
	iterStates.Put(s)
}
