package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/worker"
)

// background is the state of the goroutines that flush, compact and tidy. Apart
// from ctx, stop, calls and manual, db.mu guards it.
type background struct {
	ctx   context.Context // ends at Close
	stop  context.CancelCauseFunc
	calls sync.WaitGroup // goroutines and long calls

	crew               *worker.Crew
	flusher, scheduler *worker.Worker
	loading, flushing  bool
	lost               error // see lostWrites

	jobs     []*compactor.Job // in progress, apart from that of Compact
	manual   chan struct{}    // Compact holds its one slot
	reserved uint64           // the runs up to this ID are promised to Compact

	settling     int           // callers that wait for the store to be idle
	settledBytes int64         // totals.flushBytes when the store last settled
	idleTicket   worker.Ticket // of the last look that found nothing to do
}

func (b *background) makeWorkers(changed *sync.Cond) {
	b.ctx, b.stop = context.WithCancelCause(context.Background())
	b.crew, b.manual = worker.NewCrew(b.ctx, changed), make(chan struct{}, 1)
	b.flusher, b.scheduler = b.crew.NewWorker(), b.crew.NewWorker()
}

var processStart = time.Now()

func (db *DB) startBackground() {
	if db.loading = len(db.tree.Runs) > 0; db.loading {
		t := db.tree.Ref()
		db.calls.Go(func() { db.loadTables(t) })
	}
	if !db.opts.ReadOnly {
		tidier := db.crew.NewWorker()
		db.calls.Go(func() { db.flusher.Run(db.flushIfDue) })
		db.calls.Go(func() { db.scheduler.Run(db.schedule) })
		db.calls.Go(func() { tidier.Run(db.tidy) })
	}
}

// loadTables reads the filters and indexes that Open did not wait for. A lookup that
// needs a table sooner loads it itself, as does one that needs a table that failed.
func (db *DB) loadTables(t *tree.Tree) {
	for _, table := range t.Tables() {
		if db.ctx.Err() != nil {
			break
		}
		err := table.Filters.Load()
		if err == nil {
			err = table.CacheIndex()
		}
		if err != nil {
			db.reportError("loading a table", err)
		}
	}
	t.Unref()
	db.mu.Lock()
	defer db.mu.Unlock()
	db.loading = false
	db.changed.Broadcast()
	db.scheduler.Poke()
}

// finished records how an attempt ended. The caller holds db.mu.
func (db *DB) finished(w *worker.Worker, work string, attempt worker.Ticket, err error) {
	switch {
	case err == nil || errors.Is(err, ErrClosed):
		w.Finished(attempt, nil)
	default:
		if errors.Is(err, vfs.ErrRemoved) { // no write may succeed after a caller has heard of it
			db.removed.Store(&err)
		}
		db.reportError(work, err)
		w.Finished(attempt, fmt.Errorf("%s failed: %w", work, err))
	}
	db.scheduler.Poke()
}

func (db *DB) reportError(work string, err error) {
	db.totals.backgroundErrors.Add(1)
	db.opts.Logger.Error("background error", "work", work, "error", err)
}

// WaitIdle returns when no background work is due, which is when reads are cheapest
// and dead data has gone. It flushes the memtable that takes writes only if that
// gives much space back. It fails if the work does, or when ctx ends.
func (db *DB) WaitIdle(ctx context.Context) error {
	if err := db.begin(); err != nil {
		return err
	}
	defer db.calls.Done()
	if err := ctx.Err(); err != nil {
		return err
	}
	if db.opts.ReadOnly {
		db.mu.Lock()
		defer db.mu.Unlock()
		return db.crew.Await(ctx, func() bool { return !db.loading })
	}
	if err := db.flushForSpace(ctx); err != nil {
		return err
	}
	if err := db.awaitIdle(ctx); err != nil {
		return err
	}
	// What the memtable has killed may have reached the tables only now.
	if worth, err := db.worthFlushing(); !worth {
		return err
	}
	if err := db.flush(ctx); err != nil {
		return err
	}
	return db.awaitIdle(ctx)
}

func (db *DB) awaitIdle(ctx context.Context) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.settling++
	defer func() { db.settling-- }()
	ticket := db.crew.Ticket()
	return db.crew.Await(ctx, func() bool { return db.idleTicket > ticket }, db.flusher, db.scheduler)
}

func (db *DB) emptyTrash() {
	if err := db.files.EmptyTrash(); err != nil {
		db.reportError("removing a file", err)
	}
}
