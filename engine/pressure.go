package engine

import (
	"context"
	"time"

	"github.com/tamisdb/tamis/internal/store/worker"
)

// Every run costs a lookup a probe, so writers slow down when compaction falls
// behind, the more the further it does, and stop at the limit.
const (
	slowRuns = 26
	maxRuns  = 40

	// Delay is saved up into pauses this long, so that few writes meet one.
	pause = 4 * time.Millisecond
)

func (db *DB) hasRoomForRun() bool { return len(db.tree.Runs) < maxRuns }

// catchUp keeps a store tidy that is only ever opened briefly: each Close adds a run
// and cuts merges short, and no memtable fills to make a writer wait.
func (db *DB) catchUp() {
	db.mu.Lock()
	// A failure has been logged, and must not keep a damaged store shut.
	_ = db.stallUntil(context.Background(), "compaction", db.scheduler, db.hasRoomForRun)
	cluttered := db.compactor.Cluttered(db.tree, db.horizon(db.tree.FlushedSeq, db.tree.Deleted))
	db.mu.Unlock()
	if cluttered {
		_ = db.awaitIdle(context.Background())
	}
}

// delayPerByte goes from 1 ns, barely felt, to about 200 ns, which is 5 MB/s.
func delayPerByte(runs int) time.Duration {
	excess := min(max(runs-slowRuns, 0), maxRuns-slowRuns)
	return time.Duration(excess * excess)
}

// throttle charges the writer for size bytes. The caller holds writer.mu.
func (db *DB) throttle(size int) {
	w := &db.writer
	if w.debt += time.Duration(db.totals.delayPerByte.Load()) * time.Duration(size); w.debt >= pause {
		start := time.Now()
		time.Sleep(min(w.debt, 25*pause))
		w.debt = 0
		db.stalled("compaction is falling behind", start)
	}
}

// stallUntil holds a writer until a worker has made ready true. The caller holds db.mu.
func (db *DB) stallUntil(ctx context.Context, work string, w *worker.Worker, ready func() bool) error {
	if ready() {
		return nil
	}
	defer db.stalled("waiting for a "+work, time.Now())
	return db.crew.Await(ctx, ready, w)
}

func (db *DB) stalled(reason string, start time.Time) {
	took := time.Since(start)
	db.totals.stalls.Add(1)
	db.totals.stallTime.Add(int64(took))
	db.opts.Logger.Warn("stall", "reason", reason, "duration", took)
}
