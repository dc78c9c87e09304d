package engine

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// priority lets one transaction at a time hold up all other writers, so that none
// starves. It always runs out by itself: the transaction may be waiting for one of them.
type priority struct {
	turn    chan struct{} // its one slot is taken first come, first served
	current atomic.Pointer[privilege]
	held    atomic.Int64 // the total length of past turns
}

// A privilege is one turn of priority.
type privilege struct {
	timer *time.Timer // ends it
	ended chan struct{}
	began time.Duration // in free time
}

// freeTime is a clock that stands still during turns. Attempts are timed by it, since
// one may have spent a turn waiting for its end. If that counted, each turn that ran
// out would make the next four times as long.
func (p *priority) freeTime() time.Duration {
	if v := p.current.Load(); v != nil {
		return v.began
	}
	return time.Since(processStart) - time.Duration(p.held.Load())
}

// take waits for a turn, which lasts for hold.
func (p *priority) take(ctx context.Context, hold time.Duration) (*privilege, error) {
	select {
	case p.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	v := &privilege{ended: make(chan struct{}), began: p.freeTime()}
	p.current.Store(v)
	v.timer = time.AfterFunc(hold, func() { p.end(v) })
	return v, nil
}

func (p *priority) end(v *privilege) {
	p.held.Store(int64(time.Since(processStart) - v.began))
	p.current.Store(nil)
	close(v.ended)
	<-p.turn
}

// await makes a write wait for the current turn, unless that is own, which may be nil.
func (p *priority) await(ctx context.Context, own *privilege) error {
	if v := p.current.Load(); v != nil && v != own {
		select {
		case <-v.ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// yield is await for a write that has no context. That of a transaction has waited already.
func (p *priority) yield(tx *Tx) {
	if v := p.current.Load(); v != nil && tx == nil {
		<-v.ended
	}
}

const (
	// After this many losses, a transaction asks for priority.
	patientLosses = 12
	// A turn lasts for four of its longest attempts and a margin, which doubles with
	// each further loss, up to about a second.
	firstMargin  = 10 * time.Millisecond
	maxDoublings = 7
)

// A contender is a call of Update or Commit, which other writers can send back to try again.
type contender struct {
	priority  *priority
	privilege *privilege // its last, or nil
	losses    int
	began     time.Duration // the current attempt, in free time
	longest   time.Duration // of its attempts without priority, and all that it has run past its turns
}

// lost returns when the next attempt may begin.
func (c *contender) lost(ctx context.Context) (err error) {
	now := c.priority.freeTime()
	if c.losses++; c.privilege != nil {
		c.longest += max(now-c.began, 0)
	} else if c.losses > 1 {
		c.longest = max(c.longest, now-c.began)
	}
	if c.began = now; c.losses < patientLosses || ctx.Err() != nil {
		return ctx.Err()
	}
	hold := 4*c.longest + firstMargin<<min(c.losses-patientLosses, maxDoublings)
	if c.stopTimer() { // it lost to a write that was already under way, and keeps its turn
		c.privilege.timer.Reset(hold)
		return nil
	}
	c.privilege, err = c.priority.take(ctx, hold)
	return err
}

// stopTimer reports whether it still has its turn.
func (c *contender) stopTimer() bool { return c.privilege != nil && c.privilege.timer.Stop() }

func (c *contender) end() {
	if c.stopTimer() {
		c.priority.end(c.privilege)
	}
}

// losersFirst orders a group so that the transactions which have lost most often win
// this time. Few then need a turn, which has a sync to itself. The requests of a group
// are concurrent, so any order is right.
func losersFirst(group []*request) []*request {
	byLosses := func(a, b *request) int { return b.losses - a.losses }
	if slices.IsSortedFunc(group, byLosses) {
		return group
	}
	sorted := slices.Clone(group) // the queue knows its leader by position
	slices.SortStableFunc(sorted, byLosses)
	return sorted
}
