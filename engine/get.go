package engine

import (
	"cmp"
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/cache"
	"github.com/tamisdb/tamis/internal/entry"
	"github.com/tamisdb/tamis/internal/rangedel"
	"github.com/tamisdb/tamis/internal/table"
	"github.com/tamisdb/tamis/internal/tree"
)

// Get returns the value of key, which the caller owns, or ErrNotFound.
func (db *DB) Get(key []byte) ([]byte, error) { return db.get(nil, key) }

// AppendGet appends the value of key to dst. It allocates only if dst lacks
// room. On an error, ErrNotFound included, it returns dst as it was.
func (db *DB) AppendGet(dst, key []byte) ([]byte, error) { return db.appendGet(nil, dst, key) }

// Has reports whether key has a value.
func (db *DB) Has(key []byte) (bool, error) { return db.has(nil, key) }

// Expires returns when key expires, the zero time if it never does, or ErrNotFound.
func (db *DB) Expires(key []byte) (time.Time, error) {
	var l lookup
	if err := l.begin(db, nil); err != nil {
		return time.Time{}, err
	}
	defer l.end()
	if found, err := l.find(key); !found {
		return time.Time{}, cmp.Or(err, ErrNotFound)
	}
	return expiryTime(l.entry.Expires), nil
}

func expiryTime(expires int64) time.Time {
	if expires == 0 {
		return time.Time{}
	}
	return time.Unix(0, expires)
}

func (db *DB) get(at *Snapshot, key []byte) ([]byte, error) {
	value, err := db.appendGet(at, []byte{}, key)
	if err != nil {
		return nil, err
	}
	return value, nil
}

func (db *DB) appendGet(at *Snapshot, dst, key []byte) ([]byte, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return dst, err
	}
	found, err := l.find(key)
	if found {
		dst = append(dst, l.entry.Value...)
	} else if err == nil {
		err = ErrNotFound
	}
	l.end()
	return dst, err
}

func (db *DB) has(at *Snapshot, key []byte) (bool, error) {
	var l lookup
	if err := l.begin(db, at); err != nil {
		return false, err
	}
	found, err := l.find(key)
	l.end()
	return found, err
}

// A lookup reads keys at one moment. It lives on its caller's stack.
type lookup struct {
	lease
	seq      uint64
	snapshot *Snapshot
	trace    *Explanation

	// The entry last found. Its value is valid until the next search.
	entry entry.Entry
	pin   cache.Pin

	cursor *table.Cursor // taken at the first "maybe"
	now    int64         // read at the first key that can expire
}

var cursors = sync.Pool{New: func() any { return new(table.Cursor) }}

func (l *lookup) begin(db *DB, at *Snapshot) (err error) {
	if l.lease, err = db.lease(); err != nil {
		return err
	}
	if at == nil {
		l.seq = l.view.seq()
		return nil
	}
	// Checked after the lease: an open snapshot's versions are then in the view.
	if at.closed.Load() {
		l.release()
		return errSnapshotClosed
	}
	l.seq, l.snapshot = at.seq, at
	return nil
}

func (l *lookup) end() {
	if l.cursor != nil {
		l.pin.Release()
		l.cursor.Reset()
		cursors.Put(l.cursor)
	}
	l.release()
}

// forget drops the entry last found.
func (l *lookup) forget() {
	l.pin.Release()
	l.pin, l.entry.Kind = cache.Pin{}, entry.Absent
}

// find reports whether key has a value, and leaves it in l.entry.
func (l *lookup) find(key []byte) (bool, error) {
	if len(key) > MaxKeyBytes {
		return false, entry.CheckSize(key, nil)
	}
	hash := l.db.hasher.Sum64(key)
	if outcome := l.searchMemtables(key, hash); outcome.settles() {
		return outcome == found, nil
	}
	for i := range l.tree.Runs { // newest first
		run := &l.tree.Runs[i]
		table := run.Covering(key)
		if table == nil {
			l.traceTable(i, nil, outOfRange)
			continue
		}
		if !table.Filters.MayContain(key, hash) {
			l.counters(run).rejections.Add(1)
			l.traceTable(i, table, rejected)
			continue
		}
		outcome, err := l.searchTable(run, table, key)
		l.traceTable(i, table, outcome)
		if err != nil || outcome.settles() {
			return outcome == found, err
		}
	}
	return false, nil
}

func (l *lookup) searchMemtables(key []byte, hash uint64) outcome {
	for i, m := range l.memtables {
		outcome := rejected
		if m.MayContain(hash) {
			m.Get(key, l.memtableSeq(i, l.seq), &l.entry)
			outcome = l.judge(key)
		}
		if l.traceMemtable(outcome); outcome.settles() {
			return outcome
		}
	}
	return absent
}

// searchTable reads a table whose filter said "maybe".
func (l *lookup) searchTable(run *tree.Run, t *tree.Table, key []byte) (outcome, error) {
	counters := l.counters(run)
	counters.passes.Add(1)
	if l.deletedAt(key) > t.Newest() {
		return deleted, nil
	}
	if l.cursor == nil {
		l.cursor = cursors.Get().(*table.Cursor)
	}
	var err error
	l.pin, err = l.cursor.Get(t.Reader, key, l.seq, &l.entry)
	l.traceCost()
	counters.spend(&l.cursor.Cost)
	if err != nil {
		return absent, err
	}
	outcome := l.judge(key)
	if outcome == falsePositive {
		if !t.Filters.Present() {
			return absent, nil
		}
		counters.falsePositives.Add(1)
	}
	return outcome, nil
}

// judge says what l.entry, the result of a search for key, means.
func (l *lookup) judge(key []byte) outcome {
	switch e := &l.entry; {
	case e.Kind == entry.Absent:
		return falsePositive
	case e.Kind == entry.Delete || e.Seq < l.deletedAt(key):
		return deleted
	case e.Expires != 0:
		if l.now == 0 {
			l.now = l.db.now()
		}
		if e.Expired(l.now) {
			return expired
		}
	}
	return found
}

// deletedAt returns the sequence number of the newest range tombstone on key, or 0.
func (l *lookup) deletedAt(key []byte) uint64 {
	var room [maxMemtables + 1]rangedel.Map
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

// An outcome is the result of asking one memtable or run.
type outcome uint8

const (
	outOfRange outcome = iota
	rejected
	falsePositive
	absent
	found
	deleted
	expired
)

// settles reports whether the outcome is the answer, whatever older data holds.
func (o outcome) settles() bool { return o >= found }
