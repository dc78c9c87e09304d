// Package worker runs background work that is tried again when it fails, and
// lets callers wait for its results.
//
// A caller must not be told of a failure from before it began to wait, since the
// cause may have been cured. So each attempt and each wait draws a ticket, and a
// wait ends only at the failure of an attempt with a later ticket.
package worker

import (
	"context"
	"math"
	"sync"
	"time"
)

// Forever is what work returns when only a poke should wake it.
const Forever = time.Duration(math.MaxInt64)

const (
	firstRetry   = 50 * time.Millisecond
	slowestRetry = 30 * time.Second
)

// A Ticket orders the starts of attempts and of waits.
type Ticket uint64

// A Crew is the workers that share one lock and one lifetime. The lock must be
// held for every method of it and its workers but Run and Poke.
type Crew struct {
	ctx     context.Context
	changed *sync.Cond
	ticket  Ticket
}

// NewCrew returns a crew that works until ctx ends. Its owner broadcasts on
// changed whenever something that a caller may wait for has happened, and when
// it ends ctx.
func NewCrew(ctx context.Context, changed *sync.Cond) *Crew { return &Crew{ctx: ctx, changed: changed} }

// Ticket returns a ticket that is later than all before it.
func (c *Crew) Ticket() Ticket {
	c.ticket++
	return c.ticket
}

// A Worker is a goroutine that tries failed work again, ever more slowly.
type Worker struct {
	crew *Crew
	wake chan struct{}

	err     error  // of the last failed attempt
	failed  Ticket // of that attempt
	awaited Ticket // of the latest wait for this worker
	delay   time.Duration
	retryAt time.Time
}

// NewWorker returns a worker that is not yet running.
func (c *Crew) NewWorker() *Worker { return &Worker{crew: c, wake: make(chan struct{}, 1)} }

// Run calls work until the crew ends: at once, when poked, and after the time
// that work last returned.
func (w *Worker) Run(work func() time.Duration) {
	timer := time.NewTimer(Forever)
	defer timer.Stop()
	for {
		timer.Reset(work())
		select {
		case <-w.crew.ctx.Done():
			return
		case <-w.wake:
		case <-timer.C:
		}
	}
}

// Poke makes the worker look for work. It does not block.
func (w *Worker) Poke() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Backoff returns how long to hold off after a failure. A caller who has begun
// to wait since then gets a fresh attempt at once.
func (w *Worker) Backoff() time.Duration {
	if w.delay == 0 || w.awaited > w.failed {
		return 0
	}
	return time.Until(w.retryAt)
}

// Finished records how the attempt with this ticket ended.
func (w *Worker) Finished(attempt Ticket, err error) {
	if err == nil {
		w.delay = 0
	} else {
		w.err, w.failed = err, max(w.failed, attempt)
		w.delay = min(max(2*w.delay, firstRetry), slowestRetry)
		w.retryAt = time.Now().Add(w.delay)
	}
	w.crew.changed.Broadcast()
}

// Await blocks until done, until ctx or the crew ends, or until an attempt that
// one of the workers began after this call has failed. It lets go of the lock
// meanwhile.
func (c *Crew) Await(ctx context.Context, done func() bool, workers ...*Worker) error {
	ticket := c.Ticket()
	for _, w := range workers {
		w.awaited = ticket
		w.Poke()
	}
	defer context.AfterFunc(ctx, func() {
		c.changed.L.Lock()
		defer c.changed.L.Unlock()
		c.changed.Broadcast()
	})()
	for ; !done(); c.changed.Wait() {
		if c.ctx.Err() != nil {
			return context.Cause(c.ctx)
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		for _, w := range workers {
			if w.failed > ticket {
				return w.err
			}
		}
	}
	return nil
}
