package vfs

import (
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/fault"
)

// A lockState is a lock that holds within this process only.
type lockState struct {
	holders atomic.Int32 // -1 is one exclusive holder
}

// A heldLock is one holder's claim on a lockState. The zero value holds nothing.
type heldLock struct{ state *lockState }

func (h *heldLock) take(state *lockState, shared bool) error {
	for {
		holders, next := state.holders.Load(), int32(-1)
		if holders < 0 || (holders > 0 && !shared) {
			return fault.ErrLocked
		}
		if shared {
			next = holders + 1
		}
		if state.holders.CompareAndSwap(holders, next) {
			h.state = state
			return nil
		}
	}
}

func (h *heldLock) release() {
	if h.state != nil && !h.state.holders.CompareAndSwap(-1, 0) {
		h.state.holders.Add(-1)
	}
	h.state = nil
}
