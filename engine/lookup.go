package engine

import (
	"sync"

	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A lookup reads keys at one moment: begin, find, and end. Between two finds
// comes a forget. It lives on its caller's stack.
type lookup struct {
	lease
	seq      uint64       // later writes are invisible
	snapshot *Snapshot    // or nil
	trace    *Explanation // nil outside Explain

	entry entry.Entry // the last found; its value is valid until forget or end
	pin   cache.Pin   // on the block that holds the value

	cursor *table.Cursor // taken at the first "maybe"
	now    int64         // read at the first key that can expire
}

var cursors = sync.Pool{New: func() any { return new(table.Cursor) }}

func (l *lookup) begin(db *DB, at *Snapshot) (err error) {
	if at != nil {
		l.lease, err = at.lease()
		l.seq, l.snapshot = at.seq, at
	} else if l.lease, err = db.lease(); err == nil {
		l.seq = l.latest()
	}
	return err
}

// find reports whether key has a value, and leaves it in l.entry.
func (l *lookup) find(key []byte) (bool, error) {
	if len(key) > MaxKeyBytes {
		return false, entry.CheckSize(key, nil)
	}
	hash := l.db.hasher.Sum64(key)
	if len(l.tree.Runs) > 1 {
		l.prefetchOldest(key, hash)
	}
	if outcome := l.searchMemtables(key, hash); outcome.settles() {
		return outcome == Found, nil
	}
	for i := range l.tree.Runs { // newest first
		run := &l.tree.Runs[i]
		table := run.Covering(key)
		if table == nil {
			l.traceRun(i, nil, OutOfRange)
			continue
		}
		if err := table.Filters.Load(); err != nil {
			return false, err
		}
		if !table.Filters.MayContain(key, hash) {
			l.counters(run).rejections.Add(1)
			l.traceRun(i, table, Rejected)
			continue
		}
		outcome, err := l.searchTable(run, table, key, hash)
		l.traceRun(i, table, outcome)
		if err != nil || outcome.settles() {
			return outcome == Found, err
		}
	}
	return false, nil
}

// forget drops the entry last found.
func (l *lookup) forget() {
	l.pin.Release()
	l.pin, l.entry.Kind = cache.Pin{}, entry.Absent
}

func (l *lookup) end() {
	if l.cursor != nil {
		l.pin.Release()
		l.cursor.Reset()
		cursors.Put(l.cursor)
	}
	l.release()
}

// prefetchOldest starts loading the filter of the oldest run, which is too large
// for the processor's cache, so that the newer runs are probed during that wait.
// It takes a fifth off a miss in a tree of two or three runs.
func (l *lookup) prefetchOldest(key []byte, hash uint64) {
	if table := l.tree.Runs[len(l.tree.Runs)-1].Covering(key); table != nil {
		table.Filters.Prefetch(hash)
	}
}

// searchMemtables returns the outcome that settles the lookup, or else Absent.
func (l *lookup) searchMemtables(key []byte, hash uint64) Outcome {
	if l.snapshot != nil && l.snapshot.tx != nil {
		if outcome := l.searchTx(key); outcome.settles() {
			return outcome
		}
	}
	for i, m := range l.memtables { // newest first
		if !m.Keys.MayContain(hash) {
			l.traceMemtable(i, Rejected)
			continue
		}
		m.Keys.Get(key, l.memtableSeq(i, l.seq), &l.entry)
		outcome := l.judge(key)
		l.traceMemtable(i, outcome)
		if outcome.settles() {
			return outcome
		}
	}
	return Absent
}

// searchTable reads a table whose filter said "maybe".
func (l *lookup) searchTable(run *tree.Run, t *tree.Table, key []byte, hash uint64) (Outcome, error) {
	counters := l.counters(run)
	counters.passes.Add(1)
	if l.deletedAt(key) > t.Newest() {
		// An older run can still hold a later write, which Compact took there.
		return InDeletedRange, nil
	}
	if t.Oldest() > l.seq {
		return Absent, nil
	}
	absences := &l.db.files.Cache.Absences
	if t.HasAbsences.Load() && absences.Has(t.Number, key, hash) {
		counters.falsePositives.Add(1)
		counters.remembered.Add(1)
		return FalsePositive, nil
	}
	if l.cursor == nil {
		l.cursor = cursors.Get().(*table.Cursor)
	}
	var err error
	l.pin, err = l.cursor.Get(t.Reader, key, l.seq, &l.entry)
	l.traceCost()
	counters.spend(&l.cursor.Cost)
	if err != nil {
		return Absent, err
	}
	outcome := l.judge(key)
	if outcome == FalsePositive {
		if !t.Filters.Present() {
			return Absent, nil
		}
		if counters.falsePositives.Add(1); l.seq >= t.Newest() { // or the key may have a version that is too new
			absences.Add(t.Number, key, hash)
			t.HasAbsences.Store(true)
		}
	}
	return outcome, nil
}

// judge says what l.entry means. A search that finds no version of key leaves it
// empty, as it was.
func (l *lookup) judge(key []byte) Outcome {
	switch e := &l.entry; {
	case e.Kind == entry.Absent:
		return FalsePositive
	case e.Kind == entry.Delete || e.Seq < l.deletedAt(key):
		return Deleted
	case e.Expires != 0:
		if l.now == 0 {
			l.now = l.db.now()
		}
		if e.Expired(l.now) {
			return Expired
		}
		if l.snapshot != nil && l.snapshot.tx != nil && e.Seq <= l.seq {
			l.snapshot.tx.reads.AddExpiry(e.Expires)
		}
	}
	return Found
}

// deletedAt returns the sequence number of the newest range tombstone on key, or 0.
func (l *lookup) deletedAt(key []byte) uint64 {
	var room [16]rangedel.Map
	var stack rangedel.Stack
	if l.snapshot != nil {
		stack = l.snapshot.deleted
	} else {
		stack = l.deleted(room[:0], l.seq)
	}
	if len(stack) == 0 {
		return 0
	}
	return stack.At(key).Seq
}

func (l *lookup) counters(run *tree.Run) *levelCounters {
	return &l.db.counters[l.stripe].levels[run.Level]
}
