package engine

import (
	"runtime"
	"sync"
)

// A request is one atomic write on its way into the store.
type request struct {
	ops *operations // own, or those of a Batch
	own operations
	condition
	oneAbsent [1]bool // backs the condition of a single key, without allocation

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
	if q := &db.queue; q.join(r) {
		if db.opts.Durability == Synced {
			q.gather()
		}
		db.commitGroup(q.takeGroup())
		q.handOver()
	}
	return r.err
}

// join queues r. It returns true when r is to lead, and false when another
// leader has committed it.
func (q *commitQueue) join(r *request) (lead bool) {
	q.mu.Lock()
	q.waiting = append(q.waiting, r)
	first := !q.led
	q.led = true
	q.mu.Unlock()
	return first || <-r.turn
}

// takeGroup returns all that have queued, the leader first.
func (q *commitQueue) takeGroup() []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.group, q.waiting = q.waiting, q.group[:0]
	return q.group
}

// handOver releases the leader's followers, and wakes the next leader.
func (q *commitQueue) handOver() {
	for _, follower := range q.group[1:] {
		follower.turn <- false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.led = len(q.waiting) > 0; q.led {
		q.waiting[0].turn <- true
	}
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
