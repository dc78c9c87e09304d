package engine

import (
	"context"
	"time"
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

// catchUp bounds the runs of a store that is only ever opened briefly: each Close
// adds one and cuts merges short, and no memtable fills to make a writer wait.
func (db *DB) catchUp() {
	db.mu.Lock()
	defer db.mu.Unlock()
	// A failure has been logged, and must not keep a damaged store shut.
	_ = db.stallUntil("compaction", &db.scheduler, db.hasRoomForRun)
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
func (db *DB) stallUntil(work string, w *worker, ready func() bool) error {
	if ready() {
		return nil
	}
	defer db.stalled("waiting for a "+work, time.Now())
	return db.await(context.Background(), ready, w)
}

func (db *DB) stalled(reason string, start time.Time) {
	took := time.Since(start)
	db.totals.stalls.Add(1)
	db.totals.stallTime.Add(int64(took))
	db.opts.Logger.Warn("stall", "reason", reason, "duration", took)
}
