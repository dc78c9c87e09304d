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

// A weighing is a memtable that was not worth flushing for space. It need not be
// weighed again while its facts stay the same and none of its writes expires.
type weighing struct {
	weighingFacts
	until int64
}

type weighingFacts struct {
	seq       uint64
	treeBytes int64
	full      bool
}

// flushForSpace seals the memtable if its writes have left much dead data, which
// merges cannot see until they are in a table.
func (db *DB) flushForSpace(ctx context.Context) error {
	if worth, err := db.worthFlushing(); !worth {
		return err
	}
	return db.flush(ctx)
}

func (db *DB) worthFlushing() (bool, error) {
	l, err := db.lease()
	if err != nil {
		return false, err
	}
	defer l.release()
	m, now := l.memtables[0], db.now()
	facts := weighingFacts{m.Published(), l.tree.Bytes, db.room().isFull()}
	if last := db.weighed.Load(); facts.seq == m.After || (last != nil && last.weighingFacts == facts && now < last.until) {
		return false, nil
	}
	h := db.horizon(facts.seq, l.deleted(nil, facts.seq))
	h.Now = now
	worth, until, err := db.compactor.WorthFlushing(l.tree, m.Writes, h, facts.full)
	if err == nil && !worth && len(h.Readers) == 1 { // a snapshot may close at any time
		db.weighed.Store(&weighing{facts, until})
	}
	return worth, err
}
