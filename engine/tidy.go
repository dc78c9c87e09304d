package engine

import (
	"context"
	"errors"
	"time"
)

const tidyInterval = 2 * time.Second

// tidy does what no write or merge will prompt. It is a worker's work.
func (db *DB) tidy() time.Duration {
	start := time.Now()
	if db.totals.tidied.Swap(true) && db.checkDirectory() == nil { // the first call comes with Open
		// Both can make a merge worthwhile, or possible.
		if db.snapshots.freedData.Swap(false) || db.room().isTight() {
			db.scheduler.Poke()
		}
		db.mu.Lock()
		calm := db.untilCalm() <= 0
		db.mu.Unlock()
		if calm {
			if err := db.flushForSpace(db.ctx); err != nil && !errors.Is(err, ErrClosed) && db.ctx.Err() == nil {
				db.reportError("flushing to free space", err)
			}
		}
	}
	return max(tidyInterval, 100*time.Since(start)) // in a large store, looking is work too
}

// flushForSpace seals the memtable if its writes have left much dead data, which
// merges cannot see until they are in a table.
func (db *DB) flushForSpace(ctx context.Context) error {
	l, err := db.lease()
	if err != nil {
		return err
	}
	m := l.memtables[0]
	seq, worth := m.Published(), false
	if seq > m.After && db.totals.weighedSeq.Load() != seq {
		h := db.horizon(seq, l.deleted(nil, seq))
		if worth, err = db.compactor.WorthFlushing(l.tree, m.Writes, h, db.room().isFull()); err == nil && !worth && len(h.Readers) == 1 {
			db.totals.weighedSeq.Store(seq)
		}
	}
	l.release()
	if !worth {
		return err
	}
	return db.flush(ctx)
}
