package engine

import (
	"testing"
	"testing/synctest"
	"time"
)

// withContender runs on the clock of a synctest bubble, where sleeps take no time.
func withContender(t *testing.T, test func(*testing.T, *contender)) {
	synctest.Test(t, func(t *testing.T) {
		c := &contender{priority: &priority{turn: make(chan struct{}, 1)}}
		defer c.end()
		test(t, c)
	})
}

func TestTurnsCatchUpWithAttemptsThatGrowLonger(t *testing.T) {
	for name, length := range map[string]func(turns int) time.Duration{
		"at once":  func(int) time.Duration { return time.Minute },
		"steadily": func(turns int) time.Duration { return time.Duration(turns) * time.Minute },
		"doubling": func(turns int) time.Duration { return time.Minute << turns },
	} {
		t.Run(name, func(t *testing.T) {
			withContender(t, func(t *testing.T, c *contender) {
				for range patientLosses {
					time.Sleep(time.Second)
					must(t, c.lost(t.Context()))
				}
				for turns := 1; turns <= 3; turns++ {
					if time.Sleep(length(turns)); c.priority.current.Load() == c.privilege {
						return
					}
					must(t, c.lost(t.Context()))
				}
				t.Error("every turn has run out before the attempt ended")
			})
		})
	}
}

// A function that writes past its Tx waits for its own turn to run out, and makes others
// wait as long. Neither may take that for the length of an attempt.
func TestWaitingForATurnDoesNotLengthenTheNext(t *testing.T) {
	withContender(t, func(t *testing.T, c *contender) {
		must(t, c.lost(t.Context()))
		_, err := c.priority.take(t.Context(), time.Minute)
		must(t, err)
		var waited time.Duration
		for range 3 * patientLosses {
			start := time.Now()
			c.priority.yield(nil)
			waited = time.Since(start)
			synctest.Wait()
			must(t, c.lost(t.Context()))
		}
		if want := firstMargin << maxDoublings; waited != want {
			t.Errorf("attempts that take no time of their own hold up writers for %v; want %v", waited, want)
		}
	})
}
