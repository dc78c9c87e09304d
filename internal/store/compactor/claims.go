package compactor

import (
	"context"
	"sync"
	"sync/atomic"
)

const (
	// MaxJobs is the most jobs that a store runs at once, apart from that of Compact.
	MaxJobs  = 4
	maxSteps = MaxJobs + 1
)

// claims keeps the steps in progress from counting on the same free space. Steps
// that would all fit run side by side, and a larger one runs alone.
type claims struct {
	once  sync.Once
	slots chan struct{} // a step holds one of them, or all
	door  chan struct{} // held while slots are taken, so that no two steps each get some
	bytes atomic.Int64
}

// A claim is what one step holds.
type claim struct {
	of    *claims
	slots int
	bytes int64
}

func (c *claims) newClaim() *claim {
	c.once.Do(func() { c.slots, c.door = make(chan struct{}, maxSteps), make(chan struct{}, 1) })
	return &claim{of: c}
}

// take waits until the step may write size bytes. The caller calls release, also
// after an error.
func (c *claim) take(ctx context.Context, size, freeBytes int64) error {
	needed := 1
	if size > freeBytes/maxSteps {
		needed = maxSteps
	}
	if err := occupy(ctx, c.of.door); err != nil {
		return err
	}
	defer func() { <-c.of.door }()
	for ; c.slots < needed; c.slots++ {
		if err := occupy(ctx, c.of.slots); err != nil {
			return err
		}
	}
	c.bytes = size
	c.of.bytes.Add(size)
	return nil
}

func (c *claim) release() {
	c.of.bytes.Add(-c.bytes)
	for range c.slots {
		<-c.of.slots
	}
}

// occupy looks at ctx only if it has to wait: see bytesPerCheck.
func occupy(ctx context.Context, places chan<- struct{}) error {
	select {
	case places <- struct{}{}:
		return nil
	default:
	}
	select {
	case places <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Claimed returns how many bytes the steps in progress may write.
func (c *Compactor) Claimed() int64 { return c.claims.bytes.Load() }
