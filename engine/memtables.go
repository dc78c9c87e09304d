package engine

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tamisdb/tamis/internal/store/offheap"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/wal"
	"github.com/tamisdb/tamis/memtable"
)

// maxMemtables is one that takes writes and two on their way to disk. A store
// keeps this many logs, so a writer without a spare one has to wait.
const maxMemtables = 3

// A loggedMemtable is a memtable with its log.
type loggedMemtable struct {
	*recent.Writes
	arena  []byte
	log    *wal.Writer       // nil if its writes were read from logs
	values []*tree.ValueFile // of that log, or of those logs
	used   bool              // something has gone into it or its log; guarded by writer.mu
	refs   atomic.Int32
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
	m.Writes = recent.New(m.arena, seq)
	m.refs.Store(1)
	db.totals.memtableBytes.Add(size)
	return m, nil
}

func (m *loggedMemtable) unref(db *DB) {
	if m.refs.Add(-1) > 0 {
		return
	}
	for _, file := range m.values {
		file.Unref()
	}
	db.totals.memtableBytes.Add(-int64(len(m.arena)))
	if int64(len(m.arena)) == db.opts.MemtableBytes {
		m.Keys.Release()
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
	m.values = []*tree.ValueFile{db.files.OpenValues(m.log.Number)}
	db.writer.memtable, db.memtables = m, slices.Insert(db.memtables, 0, m)
	return nil
}

// hasRoom reports whether ops can be applied right away. The caller holds writer.mu.
func (db *DB) hasRoom(ops *operations) bool {
	w := &db.writer
	return w.failure == nil && w.allowance.covers(ops) && db.memtableTakes(ops)
}

func (db *DB) memtableTakes(ops *operations) bool {
	m := db.writer.memtable
	return m.Fits(ops.footprint) && (!ops.hasLarge || m.log.ValueBytes() < db.compactor.ValueFileBytes())
}

// makeRoom gives the writer a sound log, space on the volume and a memtable that
// takes ops. The caller holds writer.mu.
func (db *DB) makeRoom(ops *operations) error {
	w, ctx := &db.writer, context.Background()
	if w.failure != nil {
		if err := db.flushAll(ctx); err != nil {
			return err
		}
	}
	if !w.allowance.covers(ops) {
		if err := db.findSpace(ops); err != nil {
			return err
		}
	}
	if db.memtableTakes(ops) {
		return nil
	}
	db.totals.lastFull.Store(int64(time.Since(processStart)))
	return db.seal(ctx, ops.footprint)
}

// seal hands the memtable to the flusher and starts another. It waits if flushes
// or compactions have fallen behind. The caller holds writer.mu.
func (db *DB) seal(ctx context.Context, footprint int64) error {
	w := &db.writer
	if w.failure == nil {
		if err := db.flushLog(); err != nil {
			return err
		}
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if err := db.stallUntil(ctx, "flush", db.flusher, func() bool { return len(db.spareLogs) > 0 }); err != nil {
		return err
	}
	if err := db.stallUntil(ctx, "compaction", db.scheduler, db.hasRoomForRun); err != nil {
		return err
	}
	sealed := w.memtable
	if err := db.addMemtable(footprint); err != nil {
		return err
	}
	w.memtable.log.Follow(sealed.log)
	w.padding = false
	db.publish()
	db.flusher.Poke()
	return nil
}

// flushAll puts every write into a table, which also cures a failed log. The
// caller holds writer.mu.
func (db *DB) flushAll(ctx context.Context) error {
	w := &db.writer
	if w.memtable.used {
		if err := db.seal(ctx, 0); err != nil {
			return err
		}
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	if err := db.crew.Await(ctx, func() bool { return len(db.memtables) == 1 }, db.flusher); err != nil {
		return err
	}
	w.failure = nil
	return nil
}
