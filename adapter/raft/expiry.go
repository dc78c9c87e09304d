package raft

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// A horizon is the clock of a state machine's engine, and so the time up to which
// compaction may drop expired keys. Whether a key exists is decided apart from
// it, from the key's expiry time and the cluster's time.
//
// The horizon trails the cluster's time. A crash can take unsynced writes, and the
// server must then find the keys that were live at the entry that it returns to. So
// the horizon moves only to a time that is synced.
type horizon struct{ time atomic.Int64 }

// horizonStep is how far the horizon may trail. Each move costs a sync.
const horizonStep = int64(time.Minute)

func (h *horizon) now() time.Time { return time.Unix(0, h.time.Load()) }

// follow moves the horizon to clock, the cluster's time in db, if that is due.
func (h *horizon) follow(db *engine.DB, clock int64) error {
	if clock-h.time.Load() < horizonStep {
		return nil
	}
	if err := db.Sync(); err != nil {
		return err
	}
	h.time.Store(clock)
	return nil
}

// KeepTime makes keys expire while nobody writes. Run it on every server, in a
// goroutine, until ctx ends. On the leader it commits an empty batch each second,
// unless other writes do that work or no key is waiting to expire.
func (m *StateMachine) KeepTime(ctx context.Context, r *raft.Raft) {
	for {
		if m.clockIsLate() && r.State() == raft.Leader {
			// After a failure the next round, or the next leader, tries again.
			_, _ = m.Commit(ctx, r, new(Batch))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(tick):
		}
	}
}

const tick = time.Second

func (m *StateMachine) clockIsLate() bool {
	p := m.progress.Load()
	// Time is needed until the horizon too has passed the last deadline.
	return p.clock-horizonStep < p.lastDeadline && m.wallClock().Sub(time.Unix(0, p.clock)) >= tick
}
