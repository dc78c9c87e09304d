package scalable

import (
	"math"
	"testing"

	"github.com/tamisdb/tamis/filter/internal/mix"
)

func TestRateHoldsAtAThousandTimesTheFirstCapacity(t *testing.T) {
	if testing.Short() {
		t.Skip("adds a million keys")
	}
	const capacity, queries = 1024, 200_000
	keys := uint64(1000 * capacity)
	f, _ := New(Options{Capacity: capacity, Rate: 0.01})
	for i := range keys {
		if err := f.AddHash(mix.Seed(i)); err != nil {
			t.Fatal(err)
		}
	}
	for i := range keys {
		if !f.MayContainHash(mix.Seed(i)) {
			t.Fatalf("key %d is lost", i)
		}
	}
	var got float64
	for i := range uint64(queries) {
		if f.MayContainHash(mix.Seed(keys + i)) {
			got++
		}
	}
	if want := f.Rate() * queries; got > 0.01*queries || math.Abs(got-want) > 5*math.Sqrt(want) {
		t.Errorf("%v of %d absent keys pass; predicted %.0f", got, queries, want)
	}
}

func TestRepeatsUseNoCapacity(t *testing.T) {
	f, _ := New(Options{Capacity: 1})
	for range 5000 {
		_ = f.Add([]byte("again"))
	}
	if f.Len() != 1 || len(f.stages) != 1 {
		t.Errorf("%d keys in %d stages", f.Len(), len(f.stages))
	}
}
