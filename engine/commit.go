package engine

import (
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// writer is the state of the write path.
type writer struct {
	mu       sync.Mutex      // guards the rest, and is held for a whole commit
	memtable *loggedMemtable // db.memtables[0]
	seq      uint64          // the last write applied

	// failure is set once a log could not be written or synced. What that log
	// holds is unknown, so it is never tried again: writes resume only after
	// every memtable is in a table.
	failure error

	durable   bool          // every frame written so far is synced
	syncedSeq uint64        // as of the last Sync
	unsynced  []*wal.Writer // logs of sealed memtables
	timer     *time.Timer   // writes out the buffer of a Buffered store
	timerSet  bool
	debt      time.Duration // see throttle
}

// commitGroup applies requests in order, and sets the error of each. They enter
// the log's buffer and the memtable first, and are published once the log is written.
func (db *DB) commitGroup(group []*request) {
	w := &db.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	if db.view.Load() == nil {
		fail(group, errStoreClosed)
		return
	}
	start := 0 // of the requests that are applied and not yet published
	for i, r := range group {
		if w.failure != nil || !w.memtable.Fits(r.ops.footprint) {
			db.finishGroup(group[start:i])
			start = i
			r.err = db.makeRoom(r.ops.footprint)
		}
		if r.err == nil && r.absent != nil { // PutIfAbsent and its kin
			r.err = db.settleCondition(r)
		}
		if r.err == nil {
			db.apply(r.ops.data)
		}
	}
	db.finishGroup(group[start:])
}

// apply numbers encoded operations, and adds them to the log's buffer and the memtable.
func (db *DB) apply(ops []byte) {
	w := &db.writer
	if len(ops) == 0 {
		return
	}
	w.memtable.used = true
	w.memtable.log.Add(w.seq+1, ops)
	var e entry.Entry
	var size int
	for rest, ok := batch.Next(ops, &e); ok; rest, ok = batch.Next(rest, &e) {
		w.seq++
		e.Seq = w.seq
		w.memtable.Add(&e, db.hasher.Sum64(e.Key))
		size += len(e.Key) + len(e.Value)
	}
	db.totals.userBytes.Add(int64(size))
	db.throttle(len(ops))
}

// finishGroup writes the log and publishes what was applied since the last time.
func (db *DB) finishGroup(group []*request) {
	w := &db.writer
	if w.seq == w.memtable.Published() {
		return
	}
	if err := db.writeLog(); err != nil {
		w.seq = w.memtable.Published()
		fail(group, err)
		return
	}
	w.memtable.Publish(w.seq)
}

func fail(group []*request, err error) {
	for _, r := range group {
		if r.err == nil {
			r.err = err
		}
	}
}
