package engine

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tamisdb/tamis/internal/store/memtable"
	"github.com/tamisdb/tamis/internal/store/offheap"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// maxMemtables is one that takes writes and two on their way to disk. A store
// keeps this many logs, so a writer without a spare one has to wait.
const maxMemtables = 3

// A loggedMemtable is a memtable with its log.
type loggedMemtable struct {
	*memtable.Table
	arena []byte
	log   *wal.Writer // nil for the memtable of recovery
	used  bool        // something has gone into it or its log; guarded by writer.mu
	refs  atomic.Int32
}

func (db *DB) newMemtable(size int64, seq uint64) (*loggedMemtable, error) {
	if size > min(math.MaxInt, 32<<30) {
		return nil, fmt.Errorf("a write that needs %d bytes of memory is %w", size, ErrTooLarge)
	}
	m := &loggedMemtable{}
	if size == db.opts.MemtableBytes {
		select {
		case m.arena = <-db.arenas:
		default:
		}
	}
	if m.arena == nil {
		var err error
		if m.arena, err = offheap.Alloc(int(size)); err != nil {
			return nil, err
		}
	}
	m.Table = memtable.New(m.arena, seq)
	m.refs.Store(1)
	db.totals.memtableBytes.Add(size)
	return m, nil
}

func (m *loggedMemtable) unref(db *DB) {
	if m.refs.Add(-1) > 0 {
		return
	}
	db.totals.memtableBytes.Add(-int64(len(m.arena)))
	if int64(len(m.arena)) == db.opts.MemtableBytes {
		select {
		case db.arenas <- m.arena:
			return
		default:
		}
	}
	offheap.Free(m.arena)
}

func (db *DB) freeArenas() {
	for len(db.arenas) > 0 {
		offheap.Free(<-db.arenas)
	}
}

// addMemtable starts a memtable, of the usual size unless footprint needs more,
// on a spare log. The caller holds writer.mu and db.mu.
func (db *DB) addMemtable(footprint int64) error {
	m, err := db.newMemtable(max(db.opts.MemtableBytes, memtable.MemoryFor(footprint)), db.writer.seq)
	if err != nil {
		return err
	}
	m.log, db.spareLogs = db.spareLogs[0], db.spareLogs[1:]
	db.writer.memtable, db.memtables = m, slices.Insert(db.memtables, 0, m)
	return nil
}

// makeRoom gives the writer a memtable with room for footprint, and a sound log.
// The caller holds writer.mu.
func (db *DB) makeRoom(footprint int64) error {
	if db.writer.failure == nil {
		db.totals.lastFull.Store(int64(time.Since(processStart)))
		return db.seal(footprint)
	}
	if err := db.flushAll(); err != nil || db.writer.memtable.Fits(footprint) {
		return err
	}
	return db.seal(footprint)
}

// seal hands the memtable to the flusher and starts another. It waits if flushes
// or compactions have fallen behind. The caller holds writer.mu.
func (db *DB) seal(footprint int64) error {
	w := &db.writer
	if w.failure == nil {
		if err := db.flushLog(); err != nil {
			return err
		}
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if err := db.stallUntil("flush", &db.flusher, func() bool { return len(db.spareLogs) > 0 }); err != nil {
		return err
	}
	if err := db.stallUntil("compaction", &db.scheduler, db.hasRoomForRun); err != nil {
		return err
	}
	sealed := w.memtable
	if err := db.addMemtable(footprint); err != nil {
		return err
	}
	w.memtable.log.Follow(sealed.log)
	if !w.durable {
		// Only the last few can still be waiting for a flush.
		w.unsynced = append(w.unsynced[max(0, len(w.unsynced)-maxMemtables):], sealed.log)
	}
	db.publish()
	db.flusher.poke()
	return nil
}

// flushAll puts every write into a table, which also cures a failed log. The
// caller holds writer.mu.
func (db *DB) flushAll() error {
	w := &db.writer
	if w.memtable.used {
		if err := db.seal(0); err != nil {
			return err
		}
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if err := db.await(context.Background(), func() bool { return len(db.memtables) == 1 }, &db.flusher); err != nil {
		return err
	}
	w.failure, w.unsynced, w.durable = nil, nil, true
	return nil
}
