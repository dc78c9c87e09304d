package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/compaction"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/stripe"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// DB is an open store. It is safe for concurrent use.
type DB struct {
	// Locks are taken in this order: writer.mu, installMu, mu. Readers take none.

	// Readers touch only these, which seldom change.
	view     atomic.Pointer[view] // nil once Close has begun
	hasher   filter.Hasher
	counters []readCounters // a stripe for each processor

	opts      Options
	dirLock   io.Closer
	secret    []byte
	files     *tree.Files
	compactor *compaction.Compactor
	arenas    chan []byte  // a memtable's memory, kept for the next
	holders   atomic.Int32 // the DB and its views; the last frees the cache

	queue  commitQueue
	writer writer
	totals totals

	installMu sync.Mutex // held from reading db.tree until its successor is in place
	logs      []uint64   // the logs in the manifest; guarded by installMu
	uncertain bool       // the manifest on disk may be that of a failed install; guarded by installMu

	mu        sync.Mutex        // guards the fields below
	changed   sync.Cond         // broadcast when any of them changes
	tree      *tree.Tree        // changes under installMu too
	memtables []*loggedMemtable // newest first; only the first takes writes
	spareLogs []*wal.Writer     // in the manifest already, so a new memtable needs no I/O
	snapshots []*Snapshot       // oldest first
	closing   bool
	background
}

func newDB(dir string, o Options, tables table.WriterOptions, state *manifest.State, blocks *cache.Cache) *DB {
	db := &DB{opts: o, counters: make([]readCounters, stripe.Count()), arenas: make(chan []byte, 1), tree: &tree.Tree{}}
	db.tree.Finish(o.MemtableBytes)
	db.holders.Store(1)
	db.changed.L = &db.mu
	db.ctx, db.stop = context.WithCancelCause(context.Background())
	db.flusher.wake, db.scheduler.wake = make(chan struct{}, 1), make(chan struct{}, 1)

	if o.Filter.Keyed {
		if len(state.Secret) == 0 {
			state.Secret = make([]byte, manifest.SecretBytes)
			_, _ = rand.Read(state.Secret) // documented never to fail
		}
		db.hasher = state.Hasher()
	}
	db.secret = state.Secret
	db.files = &tree.Files{FS: o.fs, Dir: dir, Pool: vfs.NewPool(o.fs, o.MaxOpenFiles), Cache: blocks, OnTrash: db.scheduler.poke}
	db.compactor = &compaction.Compactor{
		Files: db.files, Table: tables, MemtableBytes: o.MemtableBytes,
		Filters: tree.FilterPolicy{
			Policy:      budget.Policy{Kind: o.Filter.Kind, BitsPerKey: o.Filter.BitsPerKey, Uniform: o.Filter.Uniform},
			MemoryBytes: o.Filter.MemoryBytes, Hasher: db.hasher, Secret: state.Hasher(),
		},
	}
	return db
}

var errStoreClosed = fmt.Errorf("the store is %w", ErrClosed)

// begin registers a long call, which Close waits for. It ends with db.calls.Done.
func (db *DB) begin() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.closing {
		return errStoreClosed
	}
	db.calls.Add(1)
	return nil
}

// writable returns the reason, if any, why the store takes no writes.
func (db *DB) writable() error {
	switch {
	case db.view.Load() == nil:
		return errStoreClosed
	case db.opts.ReadOnly:
		return ErrReadOnly
	}
	return nil
}

func (db *DB) now() int64 { return db.opts.Clock().UnixNano() }

// Close makes every write durable, stops background work and unlocks the
// directory. Calls in progress finish or fail with ErrClosed, as later ones do,
// also on open iterators and snapshots, and a second Close. The store is closed
// even if Close fails.
func (db *DB) Close() error {
	db.mu.Lock()
	if db.closing {
		db.mu.Unlock()
		return errStoreClosed
	}
	db.closing = true
	db.view.Swap(nil).retire()
	db.changed.Broadcast()
	db.mu.Unlock()
	db.stop(errStoreClosed)
	db.calls.Wait()

	db.writer.mu.Lock()
	defer db.writer.mu.Unlock()
	var err error
	if !db.opts.ReadOnly {
		err = db.flushForClose()
		db.emptyTrash()
	}
	return errors.Join(err, db.release())
}

// release lets go of everything that Open took. Memory that an open iterator
// still uses is freed when that is closed.
func (db *DB) release() error {
	db.files.Disown()
	for _, m := range db.memtables {
		if m.log != nil {
			db.spareLogs = append(db.spareLogs, m.log)
		}
		m.unref(db)
	}
	for _, log := range db.spareLogs {
		_ = log.Close() // it is flushed, synced, or already reported
	}
	db.tree.Unref()
	db.files.Pool.Close()
	db.unhold()
	return db.dirLock.Close()
}

func (db *DB) unhold() {
	if db.holders.Add(-1) == 0 {
		db.files.Cache.Free()
		db.freeArenas()
	}
}

// linkContext returns a context that also ends when the store closes.
func (db *DB) linkContext(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	unlink := context.AfterFunc(db.ctx, func() { cancel(errStoreClosed) })
	return ctx, func() {
		unlink()
		cancel(nil)
	}
}
