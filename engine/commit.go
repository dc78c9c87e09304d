package engine

import (
	"context"
	"sync"
	"time"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/commitqueue"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
)

// A request is one atomic write on its way into the store, or a call of Sync.
type request struct {
	ops *operations // own, or those of a Batch or Tx
	own operations
	condition
	oneAbsent [1]bool // backs the condition of a single key, without allocation
	tx        *Tx     // whose reads must still hold
	losses    int     // the conflicts that it has had so far

	err  error
	turn commitqueue.Turn
	pool *sync.Pool
}

func (r *request) Turn() commitqueue.Turn { return r.turn }

// newRequest draws on a pool of the store's own. A Turn is a channel, and one that was
// made in a testing/synctest bubble kills the program if it is used in another.
func (db *DB) newRequest() *request {
	if r, ok := db.requests.Get().(*request); ok {
		return r
	}
	return &request{turn: commitqueue.NewTurn(), pool: db.requests}
}

func (r *request) free() {
	r.own.reset()
	r.ops, r.absent, r.tx, r.losses, r.err = nil, nil, nil, 0, nil
	r.pool.Put(r)
}

// writer is the state of the write path.
type writer struct {
	mu       sync.Mutex      // guards the rest, and is held for a whole commit
	memtable *loggedMemtable // db.memtables[0]
	seq      uint64          // the last write applied

	// failure is set once a log could not be written or synced. What that log
	// holds is unknown, so it is never tried again: writes resume only after
	// every memtable is in a table.
	failure error

	allowance allowance
	debt      time.Duration // see throttle
	ref       []byte        // a buffer for references to large values

	syncedSeq uint64        // as of the last Sync
	padding   bool          // Sync has been called on this log, and so may be again
	checked   time.Duration // when the directory was last seen, since processStart
	timer     *time.Timer   // writes out the buffer of a Buffered store
	timerSet  bool
}

// lock takes w.mu, which a stalled writer can hold for long, unless ctx ends first.
func (w *writer) lock(ctx context.Context) error {
	if w.mu.TryLock() {
		return nil
	}
	locked := make(chan struct{})
	go func() {
		w.mu.Lock()
		select {
		case locked <- struct{}{}:
		case <-ctx.Done():
			w.mu.Unlock()
		}
	}()
	select {
	case <-locked:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// commit returns once ops are as durable as the store promises, and visible.
func (db *DB) commit(r *request, ops *operations) error {
	if err := db.writable(); err != nil || ops.count == 0 {
		return err
	}
	db.priority.yield(r.tx)
	if r.ops = ops; db.opts.Durability == Buffered { // there is no I/O to share
		db.commitGroup([]*request{r})
	} else {
		db.commits.Do(r)
	}
	return r.err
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
	group = losersFirst(group)
	start := 0 // of the requests that are applied and not yet published
	for i, r := range group {
		if !db.hasRoom(r.ops) || db.frameIsFull(r.ops) {
			db.finishGroup(group[start:i])
			start = i
			if r.err = db.makeRoom(r.ops); r.err == nil {
				r.err = db.flushLogFor(r.ops)
			}
		}
		if r.err == nil && r.absent != nil { // PutIfAbsent and its kin
			r.err = db.settleCondition(r)
		}
		if r.err == nil && r.tx != nil {
			r.err = r.tx.checkMemtables()
		}
		if r.err == nil {
			db.apply(r.ops)
		}
	}
	db.finishGroup(group[start:])
	db.endLargeGrant()
}

// apply numbers operations, and adds them to the log's buffer and the memtable.
func (db *DB) apply(ops *operations) {
	w, log := &db.writer, db.writer.memtable.log
	if len(ops.data) == 0 {
		return
	}
	var end int64 // of the operations in the value file
	if w.memtable.used = true; ops.hasLarge {
		end = log.AddLarge(w.seq+1, ops.data)
	} else {
		log.Add(w.seq+1, ops.data)
	}
	db.gaps.Writing(w.seq + uint64(ops.count))
	var e entry.Entry
	var size int
	for rest, ok := batch.Next(ops.data, &e); ok; rest, ok = batch.Next(rest, &e) {
		if size += len(e.Key) + values.Size(&e); e.Kind == entry.PutLarge {
			w.ref = batch.Refer(&e, w.ref, log.Number, end-int64(len(rest)))
		}
		w.seq++
		e.Seq = w.seq
		db.add(w.memtable, &e)
	}
	w.allowance.spend(ops)
	db.totals.userBytes.Add(int64(size))
	db.throttle(int(min(ops.footprint, int64(len(ops.data)))))
}

// add puts a write into a memtable, unpublished.
func (db *DB) add(m *loggedMemtable, e *entry.Entry) {
	if entry.HasValue(e) {
		db.gaps.Put(e.Key)
	}
	m.Add(e, db.hasher.Sum64(e.Key))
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
