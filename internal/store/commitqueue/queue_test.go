package commitqueue

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

type request struct {
	turn   Turn
	served int
}

func (r *request) Turn() Turn { return r.turn }

func TestAllWhoArriveDuringOneGroupShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sizes []int
		slowSync := make(chan struct{})
		q := Queue[*request]{Gather: true, Serve: func(group []*request) {
			<-slowSync
			sizes = append(sizes, len(group))
			for _, r := range group {
				r.served++
			}
		}}
		var callers sync.WaitGroup
		for range 10 {
			callers.Go(func() {
				r := &request{turn: NewTurn()}
				if q.Do(r); r.served != 1 {
					t.Errorf("served %d times", r.served)
				}
			})
			synctest.Wait()
		}
		close(slowSync)
		if callers.Wait(); !slices.Equal(sizes, []int{1, 9}) {
			t.Errorf("groups of %v", sizes)
		}
	})
}
