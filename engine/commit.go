package engine

import (
	"runtime"
	"sync"

	"github.com/tamisdb/tamis/internal/batch"
	"github.com/tamisdb/tamis/internal/entry"
)

// A request is one atomic write on its way into the store.
type request struct {
	ops *operations // own, or those of a Batch
	own operations
	condition
	oneAbsent [1]bool

	err  error
	turn chan bool // true: lead the next group; false: err is set
}

var requests = sync.Pool{New: func() any { return &request{turn: make(chan bool, 1)} }}

func newRequest() *request { return requests.Get().(*request) }

func (r *request) free() {
	r.own.reset()
	r.ops, r.absent, r.err = nil, nil, nil
	requests.Put(r)
}

// commitQueue groups concurrent writes, so that they share one write to the log
// and one sync. The first to arrive leads, and commits all that have queued.
type commitQueue struct {
	mu      sync.Mutex // guards waiting and led
	waiting []*request
	led     bool
	group   []*request // the leader's
}

// commit returns once ops are as durable as the store promises, and visible.
func (db *DB) commit(r *request, ops *operations) error {
	if err := db.writable(); err != nil || ops.count == 0 {
		return err
	}
	r.ops = ops
	if db.opts.Durability == Buffered { // there is no I/O to share
		db.commitGroup([]*request{r})
		return r.err
	}
	q := &db.queue
	q.mu.Lock()
	q.waiting = append(q.waiting, r)
	follow := q.led
	q.led = true
	q.mu.Unlock()
	if follow && !<-r.turn {
		return r.err
	}

	if db.opts.Durability == Synced {
		q.gather()
	}
	q.mu.Lock()
	q.group, q.waiting = q.waiting, q.group[:0]
	q.mu.Unlock()
	db.commitGroup(q.group)
	for _, follower := range q.group[1:] {
		follower.turn <- false
	}
	q.mu.Lock()
	if q.led = len(q.waiting) > 0; q.led {
		q.waiting[0].turn <- true
	}
	q.mu.Unlock()
	return r.err
}

// gather lets the writers of the last group come back with their next writes.
// Otherwise they would form two halves that wait for each other's syncs.
func (q *commitQueue) gather() {
	for range len(q.group) - 1 {
		q.mu.Lock()
		enough := len(q.waiting) > len(q.group)
		q.mu.Unlock()
		if enough {
			return
		}
		runtime.Gosched()
	}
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
		if r.err == nil && r.absent != nil {
			r.err = db.settleCondition(r)
		}
		if r.err == nil {
			db.apply(r.ops.data)
		}
	}
	db.finishGroup(group[start:])
}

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
