package engine

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"
)

// background is the state of the flusher and the compaction scheduler. Apart
// from ctx, stop, calls and the wake channels, db.mu guards it.
type background struct {
	ctx   context.Context // ends at Close
	stop  context.CancelCauseFunc
	calls sync.WaitGroup // goroutines and long calls

	flusher, scheduler worker
	flushing           bool
	jobs               int      // compactions in progress
	busyRuns           []uint64 // the runs that they have
	manual             int      // calls of Compact that wait for every run
	settling           int      // calls of WaitIdle
	settledBytes       int64    // totals.flushBytes when the store last settled

	// Tickets order the starts of attempts and of waits.
	ticket     uint64
	idleTicket uint64 // of the last look that found nothing to do
}

// A worker is a goroutine that tries failed work again, ever more slowly.
type worker struct {
	wake chan struct{}

	err       error  // of the last failed attempt
	errTicket uint64 // of that attempt
	awaited   uint64 // the ticket of the latest wait for this worker
	delay     time.Duration
	retryAt   time.Time
}

const (
	forever      = time.Duration(math.MaxInt64)
	firstRetry   = 50 * time.Millisecond
	slowestRetry = 30 * time.Second
)

var processStart = time.Now()

func (db *DB) startBackground() {
	db.calls.Go(func() { db.flusher.run(db.ctx, db.flushIfDue) })
	db.calls.Go(func() { db.scheduler.run(db.ctx, db.schedule) })
}

// run calls work until ctx ends: at once, when poked, and after the time that
// work last returned.
func (w *worker) run(ctx context.Context, work func() time.Duration) {
	timer := time.NewTimer(forever)
	defer timer.Stop()
	for {
		timer.Reset(work())
		select {
		case <-ctx.Done():
			return
		case <-w.wake:
		case <-timer.C:
		}
	}
}

func (w *worker) poke() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// backoff returns how long to hold off after a failure. A caller who has begun
// to wait since then gets a fresh attempt at once.
func (w *worker) backoff() time.Duration {
	if w.delay == 0 || w.awaited > w.errTicket {
		return 0
	}
	return time.Until(w.retryAt)
}

func (db *DB) nextTicket() uint64 {
	db.ticket++
	return db.ticket
}

// finished records how an attempt ended. The caller holds db.mu.
func (db *DB) finished(w *worker, work string, ticket uint64, err error) {
	if err == nil {
		w.delay = 0
	} else if !errors.Is(err, ErrClosed) {
		db.reportError(work, err)
		w.err, w.errTicket = fmt.Errorf("%s failed: %w", work, err), max(w.errTicket, ticket)
		w.delay = min(max(2*w.delay, firstRetry), slowestRetry)
		w.retryAt = time.Now().Add(w.delay)
	}
	db.changed.Broadcast()
	db.scheduler.poke()
}

func (db *DB) reportError(work string, err error) {
	db.totals.backgroundErrors.Add(1)
	db.opts.Logger.Error("background error", "work", work, "error", err)
}

// await blocks until done, or until an attempt that one of the workers began
// after this call has failed. The caller holds db.mu.
func (db *DB) await(ctx context.Context, done func() bool, workers ...*worker) error {
	ticket := db.nextTicket()
	for _, w := range workers {
		w.awaited = ticket
		w.poke()
	}
	defer context.AfterFunc(ctx, func() {
		db.mu.Lock()
		defer db.mu.Unlock()
		db.changed.Broadcast()
	})()
	for ; !done(); db.changed.Wait() {
		if db.closing {
			return errStoreClosed
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		for _, w := range workers {
			if w.errTicket > ticket {
				return w.err
			}
		}
	}
	return nil
}

// WaitIdle returns when no flush or compaction is due, which is when reads are
// cheapest and dead data has gone. It does not flush the memtable that takes
// writes. It fails if that work does, or when ctx ends.
func (db *DB) WaitIdle(ctx context.Context) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.closing {
		return errStoreClosed
	}
	if err := ctx.Err(); err != nil || db.opts.ReadOnly {
		return err
	}
	db.settling++
	defer func() { db.settling-- }()
	ticket := db.nextTicket()
	return db.await(ctx, func() bool { return db.idleTicket > ticket }, &db.flusher, &db.scheduler)
}

func (db *DB) emptyTrash() {
	if err := db.files.EmptyTrash(); err != nil {
		db.reportError("removing a file", err)
	}
}
