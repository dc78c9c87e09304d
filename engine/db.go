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
	"github.com/tamisdb/tamis/internal/store/commitqueue"
	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/gaps"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/stripe"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// DB is an open store. It is safe for concurrent use.
type DB struct {
	// Locks are taken in this order: writer.mu, installMu, mu, snapshots.mu.
	// Readers take none.

	// Readers touch only these, which seldom change.
	view     atomic.Pointer[view] // nil once Close has begun
	hasher   filter.Hasher
	counters []readCounters // a stripe for each processor
	files    *tree.Files

	opts      Options
	dirLock   io.Closer
	compactor *compactor.Compactor
	arenas    chan []byte           // a memtable's memory, kept for the next
	holders   atomic.Int32          // the DB and its views; the last frees the cache
	removed   atomic.Pointer[error] // set once the directory is known to be gone
	closed    chan struct{}         // closed when Close has ended

	requests  *sync.Pool // apart, or the runtime's list of pools would keep a closed store alive
	commits   commitqueue.Queue[*request]
	syncs     commitqueue.Queue[*request]
	priority  priority
	writer    writer
	follower  follower
	gaps      gaps.Set
	snapshots snapshotList
	totals    totals
	weighed   atomic.Pointer[weighing]

	installMu sync.Mutex // held from reading db.tree until its successor is in place
	logs      []uint64   // the logs in the manifest; guarded by installMu
	uncertain bool       // the manifest on disk may be that of a failed install; guarded by installMu

	mu        sync.Mutex        // guards the fields below
	changed   sync.Cond         // broadcast when any of them changes
	tree      *tree.Tree        // changes under installMu too
	settings  *settings         // changes only in a follower
	memtables []*loggedMemtable // newest first; only the first takes writes
	spareLogs []*wal.Writer     // in the manifest already, so a new memtable needs no I/O
	closing   bool
	background
}

// settings are what a manifest holds beside the files.
type settings struct {
	filter manifest.Filter
	secret []byte
	id     uint64
	policy *tree.FilterPolicy // for the tables of that manifest
}

func newDB(dir string, o Options, tables table.WriterOptions, state *manifest.State, blocks *cache.Cache) *DB {
	db := &DB{opts: o, counters: make([]readCounters, stripe.Count()), arenas: make(chan []byte, 1), closed: make(chan struct{}), tree: &tree.Tree{}}
	db.tree.Finish(o.MemtableBytes)
	db.holders.Store(1)
	db.requests = new(sync.Pool)
	db.changed.L = &db.mu
	db.makeWorkers(&db.changed)
	db.commits.Serve, db.commits.Gather = db.commitGroup, o.Durability == Synced
	db.syncs.Serve, db.syncs.Gather = db.syncGroup, true
	db.priority.turn = make(chan struct{}, 1)

	if !o.ReadOnly {
		if state.ID == 0 {
			state.ID = manifest.NewID()
		}
		if state.Filter = o.Filter.stored(); o.Filter.Keyed && len(state.Secret) == 0 {
			state.Secret = make([]byte, manifest.SecretBytes)
			_, _ = rand.Read(state.Secret) // documented never to fail
		}
	}
	if o.Filter.Keyed {
		db.hasher = state.Hasher()
	}
	db.settings = db.settingsOf(state)
	fsys := o.fs
	if o.Follow {
		fsys = followerFS{fsys}
	}
	db.files = &tree.Files{FS: fsys, Dir: dir, Pool: vfs.NewPool(fsys, o.MaxOpenFiles), Cache: blocks, Map: o.MapTables, OnTrash: db.scheduler.Poke}
	if o.ReadOnly {
		db.files.Disown()
	}
	db.compactor = &compactor.Compactor{
		Files: db.files, Table: tables, Filters: *db.settings.policy, MemtableBytes: o.MemtableBytes, LargeValueBytes: o.LargeValueBytes,
		OnDamage: func(err error) { db.reportError("moving a value", err) },
	}
	return db
}

func (db *DB) settingsOf(state *manifest.State) *settings {
	f := db.opts.Filter
	return &settings{state.Filter, state.Secret, state.ID, &tree.FilterPolicy{
		Policy:    budget.Policy{Kind: f.Kind, BitsPerKey: f.BitsPerKey, Uniform: f.Uniform},
		RangeBits: f.RangeBitsPerKey, MemoryBytes: f.MemoryBytes, Hasher: db.hasher, Secret: state.Hasher(),
	}}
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

// beginWith is begin for a call with a context. It returns one that also ends when
// the store closes, and the function that ends the call.
func (db *DB) beginWith(ctx context.Context) (context.Context, func(), error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, err
	}
	if err := db.begin(); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	unlink := context.AfterFunc(db.ctx, func() { cancel(errStoreClosed) })
	return ctx, func() {
		unlink()
		cancel(nil)
		db.calls.Done()
	}, nil
}

// writable returns the reason, if any, why the store takes no writes.
func (db *DB) writable() error {
	switch {
	case db.view.Load() == nil:
		return errStoreClosed
	case db.opts.ReadOnly:
		return ErrReadOnly
	case db.removed.Load() != nil:
		return *db.removed.Load()
	}
	return nil
}

// checkDirectory fails if the store's directory has been removed. Writes to its open
// files would still succeed, and be lost.
func (db *DB) checkDirectory() error {
	err := db.root().Check()
	if errors.Is(err, vfs.ErrRemoved) {
		removed := err // a copy, so that the usual case allocates nothing
		db.removed.Store(&removed)
	}
	return err
}

func (db *DB) now() int64 { return db.opts.Clock().UnixNano() }
