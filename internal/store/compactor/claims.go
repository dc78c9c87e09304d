package compactor

import (
	"sync"
	"sync/atomic"
)

// maxSteps is how many steps a store runs at once: four jobs and Compact.
const maxSteps = 5

// claims keeps the steps in progress from counting on the same free space. Steps
// that would all fit run side by side, and a larger one runs alone.
type claims struct {
	turn  sync.RWMutex // held during a step
	bytes atomic.Int64
}

// claim waits until a step may write size bytes, and returns the call that ends it.
func (c *claims) claim(size, freeBytes int64) (release func()) {
	turn := c.turn.RLocker()
	if size > freeBytes/maxSteps {
		turn = &c.turn
	}
	turn.Lock()
	c.bytes.Add(size)
	return func() {
		c.bytes.Add(-size)
		turn.Unlock()
	}
}

// Claimed returns how many bytes the steps in progress may write.
func (c *Compactor) Claimed() int64 { return c.claims.bytes.Load() }
