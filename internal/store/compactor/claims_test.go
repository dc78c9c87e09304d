package compactor

import (
	"context"
	"errors"
	"testing"
)

func TestStepsShareTheRoomOrWaitAndHeedTheirContext(t *testing.T) {
	const free, small, large = 1000, 200, 201
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, test := range []struct {
		running []int64
		size    int64
		want    error // with a context that has ended, a wait shows as its error
	}{
		{nil, large, nil},
		{[]int64{small, small, small, small}, small, nil},
		{[]int64{small}, large, context.Canceled},
		{[]int64{large}, small, context.Canceled},
	} {
		var c Compactor
		var held []*claim
		take := func(size int64) error {
			held = append(held, c.claims.newClaim())
			return held[len(held)-1].take(ended, size, free)
		}
		var claimed int64
		for _, size := range test.running {
			if claimed += size; take(size) != nil || c.Claimed() != claimed {
				t.Fatalf("%v do not run together, or claim %d bytes", test.running, c.Claimed())
			}
		}
		if err := take(test.size); !errors.Is(err, test.want) {
			t.Errorf("a step of %d beside %v: got %v; want %v", test.size, test.running, err, test.want)
		}
		for _, claim := range held {
			claim.release()
		}
		if err := take(large); err != nil || c.Claimed() != large {
			t.Errorf("after %v have ended: %v, with %d bytes claimed", test.running, err, c.Claimed())
		}
	}
}
