package engine

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// Update runs fn in a transaction and commits it. After a conflict it runs fn again, in
// a new one, until ctx ends. So fn should have no other effects, and should write only
// through the Tx. If fn returns an error or panics, nothing is written.
//
// A call that keeps losing gets its turn: other writers then wait while it runs.
func (db *DB) Update(ctx context.Context, fn func(*Tx) error) error {
	var took time.Duration
	for conflicts := 0; ; conflicts++ {
		if conflicts == patientConflicts {
			select {
			case db.priority.turn <- struct{}{}:
				defer db.priority.end()
			case <-ctx.Done():
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		// Others wait for a limited time, which doubles with each failure.
		var hold time.Duration
		if conflicts >= patientConflicts {
			hold = max(4*took, 10*time.Millisecond) << min(conflicts-patientConflicts, 10)
		}
		var start time.Time
		if conflicts > 0 {
			start = time.Now()
		}
		conflict, err := db.attempt(fn, hold)
		if !conflict {
			return err
		}
		if conflicts > 0 {
			took = time.Since(start)
		}
	}
}

// After this many conflicts, Update asks for priority.
const patientConflicts = 12

// attempt tells a conflict of its own commit from an ErrConflict that fn returns.
func (db *DB) attempt(fn func(*Tx) error, hold time.Duration) (conflict bool, err error) {
	var c *priorityClaim
	if hold > 0 {
		c = db.priority.claim(hold)
	}
	tx, err := db.Begin()
	if err != nil {
		return false, err
	}
	defer tx.snapshot.Close()
	if c != nil {
		c.tx.Store(tx)
	}
	if err := fn(tx); err != nil {
		return false, err
	}
	err = tx.Commit()
	return errors.Is(err, ErrConflict), err
}

// priority lets one transaction at a time hold up all other writers.
type priority struct {
	turn    chan struct{} // its one slot is taken first come, first served
	current atomic.Pointer[priorityClaim]
}

// A priorityClaim lasts as long as its turn.
type priorityClaim struct {
	tx    atomic.Pointer[Tx]
	until atomic.Int64 // since processStart
	ended chan struct{}
}

// claim closes the gate for this long. The caller has the turn.
func (p *priority) claim(hold time.Duration) *priorityClaim {
	c := cmp.Or(p.current.Load(), &priorityClaim{ended: make(chan struct{})})
	c.until.Store(int64(time.Since(processStart) + hold))
	p.current.Store(c)
	return c
}

// end opens the gate, and gives up the turn.
func (p *priority) end() {
	if c := p.current.Swap(nil); c != nil {
		close(c.ended)
	}
	<-p.turn
}

// yield is the gate. A write waits there if it is not that of the transaction with priority.
func (p *priority) yield(tx *Tx) {
	if c := p.current.Load(); c != nil && (tx == nil || c.tx.Load() != tx) {
		c.wait()
	}
}

func (c *priorityClaim) wait() {
	for left := time.Duration(1); left > 0; left = time.Duration(c.until.Load()) - time.Since(processStart) {
		select {
		case <-c.ended:
			return
		case <-time.After(left):
		}
	}
}
