package engine

import (
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Snapshot reads the store as it was at one moment, except that keys go on
// expiring. Until it is closed, compaction keeps the versions that it sees.
type Snapshot struct {
	db      *DB
	seq     uint64
	deleted rangedel.Stack
	closed  atomic.Bool

	// A follower cannot ask the writer to keep versions, and keeps its view instead.
	pinned lease
	tx     *Tx // whose snapshot it is, or nil

	older, newer *Snapshot // guarded by snapshots.mu
}

// snapshotList is the open snapshots, in the order of their sequence numbers.
type snapshotList struct {
	mu                  sync.Mutex // guards the list and the counts
	oldest, newest      *Snapshot
	count, transactions int64

	freedData atomic.Bool // one has closed that tables may have kept versions for
}

var errSnapshotClosed = fmt.Errorf("the snapshot is %w", ErrClosed)

// NewSnapshot returns a snapshot of the writes that have completed.
func (db *DB) NewSnapshot() (*Snapshot, error) {
	s := new(Snapshot)
	if err := s.open(db); err != nil {
		return nil, err
	}
	return s, nil
}

// open chooses its moment under the list's lock. So a flush or merge either finds
// the snapshot in the list, or is of writes that the snapshot sees.
func (s *Snapshot) open(db *DB) error {
	list := &db.snapshots
	list.mu.Lock()
	l, err := db.lease()
	if err != nil {
		list.mu.Unlock()
		return err
	}
	s.db, s.seq = db, l.latest()
	s.deleted = slices.Clip(l.deleted(nil, s.seq))
	if s.older, list.newest = list.newest, s; s.older == nil {
		list.oldest = s
	} else {
		s.older.newer = s
	}
	list.tally(s, 1)
	list.mu.Unlock()
	if db.opts.Follow {
		s.pinned = l
	} else {
		l.release()
	}
	return nil
}

func (list *snapshotList) tally(s *Snapshot, change int64) {
	if s.tx == nil {
		list.count += change
	} else {
		list.transactions += change
	}
}

// Close releases the snapshot. Its open iterators go on working. Closing it
// again does nothing.
func (s *Snapshot) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	if s.pinned.view != nil {
		s.pinned.release()
	}
	list := &s.db.snapshots
	list.mu.Lock()
	defer list.mu.Unlock()
	if s.older == nil {
		list.oldest = s.newer
	} else {
		s.older.newer = s.newer
	}
	if s.newer == nil {
		list.newest = s.older
	} else {
		s.newer.older = s.older
	}
	s.older, s.newer = nil, nil
	list.tally(s, -1)
	if v := s.db.view.Load(); v != nil && s.seq < v.memtables[0].After {
		list.freedData.Store(true)
	}
	return nil
}

// lease returns the view in which to read the snapshot.
func (s *Snapshot) lease() (lease, error) {
	l, err := s.db.lease()
	if err != nil {
		return l, err
	}
	if s.pinned.view != nil {
		l.release()
		l = s.pinned.again()
	}
	// Checked after the lease: an open snapshot's versions are then in the view.
	if !s.closed.Load() {
		return l, nil
	}
	if l.release(); s.tx != nil {
		return l, errTxDone
	}
	return l, errSnapshotClosed
}

// horizon returns what a merge of the writes up to seq must preserve, given the
// range tombstones up to there. Those writes must be published.
func (db *DB) horizon(seq uint64, deleted rangedel.Stack) *compactor.Horizon {
	h := &compactor.Horizon{}
	db.snapshots.mu.Lock()
	defer db.snapshots.mu.Unlock()
	for s := db.snapshots.oldest; s != nil && s.seq < seq; s = s.newer {
		if s.older == nil || s.older.seq != s.seq {
			h.Readers = append(h.Readers, compactor.Reader{Seq: s.seq, Deleted: s.deleted})
		}
	}
	h.Readers = append(h.Readers, compactor.Reader{Seq: seq, Deleted: deleted})
	return h
}

// Get is DB.Get at the snapshot.
func (s *Snapshot) Get(key []byte) ([]byte, error) { return s.db.get(s, key) }

// AppendGet is DB.AppendGet at the snapshot.
func (s *Snapshot) AppendGet(dst, key []byte) ([]byte, error) { return s.db.appendGet(s, dst, key) }

// Has is DB.Has at the snapshot.
func (s *Snapshot) Has(key []byte) (bool, error) { return s.db.has(s, key) }

// Expires is DB.Expires at the snapshot.
func (s *Snapshot) Expires(key []byte) (time.Time, error) { return s.db.expires(s, key) }

// ValueSize is DB.ValueSize at the snapshot.
func (s *Snapshot) ValueSize(key []byte) (int, error) { return s.db.valueSize(s, key) }

// MultiGet is DB.MultiGet at the snapshot.
func (s *Snapshot) MultiGet(keys [][]byte) ([][]byte, error) { return s.db.multiGet(s, keys) }

// HasMany is DB.HasMany at the snapshot.
func (s *Snapshot) HasMany(keys [][]byte) ([]bool, error) {
	present, _, err := s.db.hasMany(s, keys)
	return present, err
}

// NewIterator is DB.NewIterator at the snapshot.
func (s *Snapshot) NewIterator(opts *IterOptions) (*Iterator, error) {
	return s.db.newIterator(s, opts)
}

// Scan is DB.Scan at the snapshot.
func (s *Snapshot) Scan(opts *IterOptions) iter.Seq2[*Entry, error] { return s.db.scan(s, opts) }
