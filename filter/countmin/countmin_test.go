package countmin

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

func TestCountsAreNeverLowAndRarelyFarOff(t *testing.T) {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.1, 1, 1<<20)
	a, _ := New(Options{})
	b, _ := New(Options{})
	want := map[uint64]uint32{}
	for i := range 100_000 {
		h := mix.Seed(zipf.Uint64())
		[]*Sketch{a, b}[i%2].AddHash(h, 1)
		want[h]++
	}
	if err := a.Merge(b); err != nil || a.Total() != 100_000 {
		t.Fatalf("total %d: %v", a.Total(), err)
	}
	for halvings := range 2 {
		farOff := 0
		for h, n := range want {
			got := a.CountHash(h)
			if n >>= halvings; got < n {
				t.Fatalf("count %d for a key seen %d times", got, n)
			}
			if float64(got-n) > 0.001*float64(a.Total()) {
				farOff++
			}
		}
		if farOff > len(want)/100 {
			t.Errorf("%d of %d keys are past the bound", farOff, len(want))
		}
		a.Halve()
	}
}

func TestCountsSaturate(t *testing.T) {
	s, _ := New(Options{})
	s.Add(nil, math.MaxUint32-1)
	if n := s.Add(nil, 5); n != math.MaxUint32 || s.Merge(s) != nil || s.Count(nil) != math.MaxUint32 {
		t.Errorf("counts %d, then %d", n, s.Count(nil))
	}
}

func TestImpossibleOptionsAreRefused(t *testing.T) {
	for _, opts := range []Options{{Error: -1}, {Error: 1}, {Error: 1e-300}, {Error: math.NaN()}, {Confidence: 1}} {
		if _, err := New(opts); !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("%+v: %v", opts, err)
		}
	}
	a, _ := New(Options{})
	b, _ := New(Options{Error: 0.1})
	if err := a.Merge(b); !errors.Is(err, filter.ErrInvalid) {
		t.Errorf("merging different sizes: %v", err)
	}
}
