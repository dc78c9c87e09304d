package engine

import (
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tamisdb/tamis/internal/store/compaction"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Snapshot reads the store as it was at one moment, except that keys go on
// expiring. Until it is closed, compaction keeps the versions that it sees.
type Snapshot struct {
	db      *DB
	seq     uint64
	deleted rangedel.Stack
	closed  atomic.Bool
}

var errSnapshotClosed = fmt.Errorf("the snapshot is %w", ErrClosed)

// NewSnapshot returns a snapshot of the writes that have completed.
func (db *DB) NewSnapshot() (*Snapshot, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	v := db.view.Load()
	if v == nil {
		return nil, errStoreClosed
	}
	s := &Snapshot{db: db, seq: v.seq()}
	s.deleted = v.deleted(nil, s.seq)
	db.snapshots = append(db.snapshots, s)
	return s, nil
}

// Close releases the snapshot. Its open iterators go on working. Closing it
// again does nothing.
func (s *Snapshot) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	db := s.db
	db.mu.Lock()
	defer db.mu.Unlock()
	i := slices.Index(db.snapshots, s)
	db.snapshots = slices.Delete(db.snapshots, i, i+1)
	if s.seq < db.tree.FlushedSeq { // tables may hold versions for it
		db.scheduler.poke()
	}
	return nil
}

// horizon returns what a merge of the writes up to seq must preserve, given the
// range tombstones up to there. The caller holds db.mu.
func (db *DB) horizon(seq uint64, deleted rangedel.Map) compaction.Horizon {
	h := compaction.Horizon{Seq: seq, Deleted: rangedel.Stack{}.With(deleted)}
	for _, s := range db.snapshots {
		if s.seq < h.Seq {
			h.Seq, h.Deleted = s.seq, s.deleted
		}
		h.Snapshots = append(h.Snapshots, s.seq)
	}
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
