package classic

import (
	"errors"
	"math"
	"sync"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

func newFilter(t testing.TB, opts Options) *Filter {
	t.Helper()
	f, err := New(opts)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestConcurrentAddsLoseNothing(t *testing.T) {
	const writers, each = 4, 10_000
	f := newFilter(t, Options{Capacity: writers * each})
	var wg sync.WaitGroup
	for w := range uint64(writers) {
		wg.Go(func() {
			for i := range uint64(each) {
				f.AddHash(mix.Seed(w*each + i))
				f.MayContainHash(i)
			}
		})
	}
	wg.Wait()
	for i := range uint64(writers * each) {
		if !f.MayContainHash(mix.Seed(i)) {
			t.Fatalf("key %d is lost", i)
		}
	}
}

func TestUnionCountsSharedKeysOnce(t *testing.T) {
	a, b := newFilter(t, Options{Capacity: 30_000}), newFilter(t, Options{Capacity: 30_000})
	for i := range uint64(20_000) {
		a.AddHash(mix.Seed(i))
		b.AddHash(mix.Seed(i + 10_000))
	}
	if err := a.Merge(b); err != nil {
		t.Fatal(err)
	}
	if n := a.Len(); n < 29_700 || n > 30_300 || math.Abs(a.Fill()-0.518) > 0.005 || math.Abs(a.Rate()-0.01) > 0.0005 {
		t.Errorf("%d keys, fill %v, rate %v", n, a.Fill(), a.Rate())
	}
}

func TestPositionsCoverMoreThan32Bits(t *testing.T) {
	if math.MaxInt == math.MaxInt32 || testing.Short() {
		t.Skip("reserves 1.2 GB, though it touches none")
	}
	f := newFilter(t, Options{Capacity: 1_000_000_000})
	const draws, ranges, residues = 32_000, 4, 8
	var counts [ranges][residues]float64
	for i := range uint64(draws) {
		bit := f.position(mix.Step(f.id.Mix(mix.Seed(i))))
		counts[bit*ranges/(8*uint64(f.Size()))][bit%residues]++
	}
	for _, row := range counts {
		for _, n := range row {
			if want := float64(draws / ranges / residues); math.Abs(n-want) > 5*math.Sqrt(want) {
				t.Fatalf("positions are uneven: %v", counts)
			}
		}
	}
}

func TestOnlyLikeFiltersMerge(t *testing.T) {
	f := newFilter(t, Options{Capacity: 100})
	for _, opts := range []Options{
		{Capacity: 200}, {Capacity: 100, Salt: 1}, {Capacity: 100, Hasher: filter.KeyedHasher([16]byte{})},
	} {
		if err := f.Merge(newFilter(t, opts)); !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("%+v: %v", opts, err)
		}
	}
}
