package quotient

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

// The table is exact for fingerprints, so a map is its oracle.
func TestTableIsAMultisetOfFingerprints(t *testing.T) {
	const quotientBits, width = 8, 11
	r := rand.New(rand.NewPCG(1, 1))
	// Few homes make long runs, and those near the end overflow the table.
	for _, span := range []uint64{1 << width, 600, 40} {
		table, want := newTable(quotientBits, width-quotientBits), map[uint64]int{}
		var held []uint64
		for step := range 6000 {
			x := (1<<width - 1 - r.Uint64N(span)) << (64 - width)
			if filling := step/600%2 == 0; len(held) == 0 || r.IntN(4) > 0 == filling {
				table.insert(x)
				held, want[x] = append(held, x), want[x]+1
			} else {
				i := r.IntN(len(held))
				if !table.remove(held[i]) {
					t.Fatalf("step %d: cannot remove %#x", step, held[i])
				}
				want[held[i]]--
				held[i], held = held[len(held)-1], held[:len(held)-1]
			}
			for range 20 {
				x := (1<<width - 1 - r.Uint64N(span)) << (64 - width)
				if _, _, ok := table.find(table.split(x)); ok != (want[x] > 0) {
					t.Fatalf("step %d: found %v for %#x, which has %d copies", step, ok, x, want[x])
				}
			}
		}
		for home, remainder := range table.all() {
			want[table.join(home, remainder)]--
		}
		for x, n := range want {
			if n != 0 {
				t.Errorf("the listing is off by %d copies of %#x", n, x)
			}
		}
	}
}

func fill(t *testing.T, opts Options, from, to uint64) *Filter {
	t.Helper()
	f, err := New(opts)
	for i := from; i < to && err == nil; i++ {
		err = f.AddHash(mix.Seed(i))
	}
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func passed(f *Filter, from, to uint64) (n int) {
	for i := from; i < to; i++ {
		if f.MayContainHash(mix.Seed(i)) {
			n++
		}
	}
	return n
}

func TestRateHoldsUpToMaxCapacity(t *testing.T) {
	f := fill(t, Options{Capacity: 10, MaxCapacity: 50_000}, 0, 50_000)
	got, want := float64(passed(f, 50_000, 250_000)), 200_000*f.Rate()
	if passed(f, 0, 50_000) != 50_000 || f.Rate() > 0.01 || math.Abs(got-want) > 5*math.Sqrt(want) {
		t.Errorf("%v absent keys pass, predicted %.0f", got, want)
	}
}

func TestFiltersOfDifferentSizesMerge(t *testing.T) {
	narrow, wide := fill(t, Options{Capacity: 1000}, 0, 1000), fill(t, Options{Capacity: 9000}, 1000, 10_000)
	if err := wide.Merge(narrow); !errors.Is(err, filter.ErrInvalid) {
		t.Errorf("merging into wider fingerprints: %v", err)
	}
	if err := narrow.Merge(wide); err != nil || narrow.Len() != 10_000 || passed(narrow, 0, 10_000) != 10_000 {
		t.Errorf("%d keys after the merge: %v", narrow.Len(), err)
	}
}

func TestFullFilterSaysSoAndForgetsNothing(t *testing.T) {
	f := fill(t, Options{Capacity: 50, Rate: 0.2}, 0, 115)
	if err := f.AddHash(1); !errors.Is(err, filter.ErrFull) {
		t.Errorf("Add: %v", err)
	}
	if err := f.Merge(f); !errors.Is(err, filter.ErrFull) {
		t.Errorf("Merge: %v", err)
	}
	if f.Len() != 115 || passed(f, 0, 115) != 115 {
		t.Errorf("%d keys remain", f.Len())
	}
}

func TestEndlessCopiesOfOneKeyAreRefused(t *testing.T) {
	if testing.Short() {
		t.Skip("adds one key 65,000 times")
	}
	f := fill(t, Options{Capacity: 70_000}, 0, 1000)
	var err error
	for err == nil {
		err = f.Add([]byte("again"))
	}
	if !errors.Is(err, errCrowded) || f.Len() < 65_000 || passed(f, 0, 1000) != 1000 {
		t.Errorf("after %d keys: %v", f.Len(), err)
	}
}

// Most tables at this load have runs that pass the last home.
func TestFillingUpTakesNoMoreMemoryThanPromised(t *testing.T) {
	const keys = 3686 // 90% of 4096 slots
	for salt := range uint64(10) {
		opts := Options{Capacity: keys, Salt: salt}
		f := fill(t, opts, 0, keys)
		if want, _ := opts.Size(); f.Size() != want || cap(f.table.blocks) != len(f.table.blocks) {
			t.Errorf("salt %d: %d bytes, with room for %d of %d blocks; want %d bytes",
				salt, f.Size(), cap(f.table.blocks), len(f.table.blocks), want)
		}
	}
}
