package raft

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// LogStore is raft's log store and stable store in one Tamis store. It is safe
// for concurrent use.
//
// An absent entry is raft.ErrLogNotFound, unwrapped; other errors are those of
// package engine.
type LogStore struct {
	db *engine.DB
	// mu lets one call at a time change the log and extent together.
	mu     sync.Mutex
	extent atomic.Pointer[extent] // nil once closed
	// torn is set once only a part of an append is stored. Raft does not know of those
	// entries, and could write others beneath them. Guarded by mu.
	torn error
}

var (
	_ raft.LogStore          = (*LogStore)(nil)
	_ raft.MonotonicLogStore = (*LogStore)(nil)
	_ raft.StableStore       = (*LogStore)(nil)
)

// An extent has the lowest and highest index in the log. The zero extent is that of an empty log.
type extent struct {
	first, last uint64
	filled      bool
}

func (e extent) with(index uint64) extent {
	if !e.filled {
		return extent{index, index, true}
	}
	return extent{min(e.first, index), max(e.last, index), true}
}

// OpenLogStore opens the log store in dir, and creates it if dir is missing or
// empty. It refuses a store that holds anything else. Nil options mean the defaults.
//
// Raft counts an entry as safe once it is stored. With any Durability but the
// default, Synced, a crash can therefore lose writes that the cluster has
// acknowledged. Terms and votes are always synced.
func OpenLogStore(dir string, opts *engine.Options) (*LogStore, error) {
	db, err := openAs("log", dir, opts)
	if err != nil {
		return nil, err
	}
	s := &LogStore{db: db}
	e, err := s.measure(0, math.MaxUint64)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), db.Close())
	}
	s.extent.Store(&e)
	return s, nil
}

// measure returns the extent of the entries from first to last, inclusive.
func (s *LogStore) measure(first, last uint64) (extent, error) {
	it, err := s.db.NewIterator(&engine.IterOptions{Lower: logKey(first), Upper: logKeyAfter(last), KeysOnly: true})
	if err != nil {
		return extent{}, err
	}
	defer it.Close()
	var e extent
	for _, move := range []func() bool{it.First, it.Last} {
		if !move() {
			return extent{}, it.Err()
		}
		index, err := logIndex(it.Key())
		if err != nil {
			return extent{}, err
		}
		e = e.with(index)
	}
	return e, nil
}

func (s *LogStore) current() (extent, error) {
	if e := s.extent.Load(); e != nil {
		return *e, nil
	}
	return extent{}, engine.ErrClosed
}

// FirstIndex returns the lowest index, or 0 if the log is empty. It does no I/O.
func (s *LogStore) FirstIndex() (uint64, error) {
	e, err := s.current()
	return e.first, err
}

// LastIndex returns the highest index, or 0 if the log is empty. It does no I/O.
func (s *LogStore) LastIndex() (uint64, error) {
	e, err := s.current()
	return e.last, err
}

// GetLog sets log to the entry at index. The caller owns its slices.
func (s *LogStore) GetLog(index uint64, log *raft.Log) error {
	value, err := s.db.Get(logKey(index))
	if errors.Is(err, engine.ErrNotFound) {
		return raft.ErrLogNotFound
	}
	if err != nil {
		return fmt.Errorf("raft log entry %d: %w", index, err)
	}
	decoded, err := decodeLog(index, value)
	if err == nil {
		*log = decoded
	}
	return err
}

// StoreLog is StoreLogs for one entry.
func (s *LogStore) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

// StoreLogs stores all of logs or none, with one sync. Each replaces any entry at its index.
//
// Raft sends up to 64 entries at once, whatever their size. More than
// engine.MaxBatchBytes is stored in parts, in order. If a part after the first fails,
// so do all later changes of the log, until the store is opened again.
func (s *LogStore) StoreLogs(logs []*raft.Log) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	rest, err := s.storePart(logs)
	for err == nil && len(rest) > 0 {
		if rest, err = s.storePart(rest); err != nil {
			s.torn = fmt.Errorf("an append was stored in part, and the raft log must be opened again: %w", err)
		}
	}
	return cmp.Or(s.torn, err)
}

// storePart stores as many of logs as fit in a batch. The caller holds s.mu.
func (s *LogStore) storePart(logs []*raft.Log) (rest []*raft.Log, err error) {
	e, err := s.current()
	if err = cmp.Or(err, s.torn); err != nil {
		return nil, err
	}
	batch := s.db.NewBatch()
	var value []byte
	for i, log := range logs {
		if value = appendLog(value[:0], log); len(value) <= engine.MaxValueBytes && batch.Size()+logKeyBytes+len(value) > engine.MaxBatchBytes {
			rest = logs[i:]
			break
		}
		if err := batch.Put(logKey(log.Index), value); err != nil {
			return nil, fmt.Errorf("raft log entry %d: %w", log.Index, err)
		}
		e = e.with(log.Index)
	}
	if err := batch.Commit(); err != nil {
		return nil, err
	}
	s.extent.Store(&e)
	return rest, nil
}

// DeleteRange removes the entries from first to last, inclusive, in one small
// write however many they are.
func (s *LogStore) DeleteRange(first, last uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, err := s.current()
	if err = cmp.Or(err, s.torn); err != nil {
		return err
	}
	first, last = max(first, e.first), min(last, e.last)
	if !e.filled || first > last {
		return nil
	}
	// What will remain is measured first, so that no error can come between the
	// deletion and the change of extent.
	switch {
	case first == e.first && last == e.last:
		e = extent{}
	case first == e.first:
		e, err = s.measure(last+1, e.last)
	case last == e.last:
		e, err = s.measure(e.first, first-1)
	}
	if err != nil {
		return err
	}
	if err := s.db.DeleteRange(logKey(first), logKeyAfter(last)); err != nil {
		return err
	}
	s.extent.Store(&e)
	return nil
}

// IsMonotonic returns true, which makes raft clear the log when it installs a
// snapshot. Otherwise raft leaves stale entries behind a gap, for the sake of
// stores that delete slowly. A LogStore accepts gaps all the same.
func (s *LogStore) IsMonotonic() bool { return true }

// Stats returns the statistics of the store beneath.
func (s *LogStore) Stats() engine.Stats { return s.db.Stats() }

// Close closes the store. Shut raft down first.
func (s *LogStore) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.extent.Store(nil)
	return s.db.Close()
}
