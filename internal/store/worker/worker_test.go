package worker

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"
)

func TestWaiterGetsAFreshAttemptAndOnlyItsError(t *testing.T) {
	var mu sync.Mutex
	ctx, stop := context.WithCancelCause(t.Context())
	crew := NewCrew(ctx, sync.NewCond(&mu))
	w, stale, fresh, closed := crew.NewWorker(), errors.New("stale"), errors.New("fresh"), errors.New("closed")
	w.Finished(crew.Ticket(), stale)
	w.retryAt = time.Now().Add(time.Hour)

	results, successes := []error{fresh, nil}, 0
	var running sync.WaitGroup
	running.Go(func() {
		w.Run(func() time.Duration {
			mu.Lock()
			defer mu.Unlock()
			if w.Backoff() <= 0 && len(results) > 0 {
				if w.Finished(crew.Ticket(), results[0]); results[0] == nil {
					successes++
				}
				results, w.retryAt = results[1:], time.Now().Add(time.Hour)
			}
			return Forever
		})
	})
	defer running.Wait()
	mu.Lock()
	defer mu.Unlock()
	for _, want := range []error{fresh, nil} {
		if err := crew.Await(t.Context(), func() bool { return successes > 0 }, w); !errors.Is(err, want) {
			t.Errorf("got %v; want %v", err, want)
		}
	}
	stop(closed)
	if err := crew.Await(t.Context(), func() bool { return false }, w); !errors.Is(err, closed) {
		t.Errorf("after the end: %v", err)
	}
}
