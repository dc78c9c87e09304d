// Package commitqueue groups concurrent requests, so that they share one write
// to the log and one sync. The first to arrive leads, and serves all that have
// queued. It knows nothing of the store.
package commitqueue

import (
	"runtime"
	"sync"
)

// A Turn is where a request waits. It can be used again once Do has returned.
type Turn chan bool // true: lead the next group; false: the request was served

// NewTurn returns a Turn for one request at a time.
func NewTurn() Turn { return make(Turn, 1) }

// A Request is anything that has a Turn.
type Request interface{ Turn() Turn }

// Queue is safe for concurrent use once its exported fields are set.
type Queue[R Request] struct {
	// Serve carries out a group in order. One call runs at a time.
	Serve func(group []R)
	// Gather makes a leader yield to the requesters of the last group, so that
	// they can come back with their next requests. Where Serve is slow, they would
	// otherwise form two halves that wait for each other.
	Gather bool

	mu      sync.Mutex // guards waiting and led
	waiting []R
	led     bool
	group   []R // the leader's
}

// Do returns when a call of Serve that began after this call has served r.
func (q *Queue[R]) Do(r R) {
	if !q.join(r) {
		return
	}
	if q.Gather {
		q.gather()
	}
	q.Serve(q.takeGroup())
	q.handOver()
}

// join queues r. It returns true when r is to lead, and false when another
// leader has served it.
func (q *Queue[R]) join(r R) (lead bool) {
	q.mu.Lock()
	q.waiting = append(q.waiting, r)
	first := !q.led
	q.led = true
	q.mu.Unlock()
	return first || <-r.Turn()
}

func (q *Queue[R]) gather() {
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

// takeGroup returns all that have queued, the leader first.
func (q *Queue[R]) takeGroup() []R {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.group, q.waiting = q.waiting, q.group[:0]
	return q.group
}

// handOver releases the leader's followers, and wakes the next leader.
func (q *Queue[R]) handOver() {
	for _, follower := range q.group[1:] {
		follower.Turn() <- false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.led = len(q.waiting) > 0; q.led {
		q.waiting[0].Turn() <- true
	}
}
