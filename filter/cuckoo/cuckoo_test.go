package cuckoo

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

func TestCapacityAlwaysFits(t *testing.T) {
	for capacity := int64(1); capacity < 200_000; capacity += 1 + capacity/3 {
		f, _ := New(Options{Capacity: capacity, Rate: 0.5, Salt: uint64(capacity)})
		for i := range uint64(capacity) {
			if err := f.AddHash(mix.Seed(i)); err != nil {
				t.Fatalf("key %d of %d: %v", i, capacity, err)
			}
		}
	}
}

func TestFullFilterSaysSoAndIsUnchanged(t *testing.T) {
	f, _ := New(Options{Capacity: 1000})
	var held []uint64
	for i := range uint64(1300) {
		before := slices.Clone(f.slots.Bytes())
		if err := f.AddHash(mix.Seed(i)); err == nil {
			held = append(held, mix.Seed(i))
		} else if !errors.Is(err, filter.ErrFull) || !bytes.Equal(before, f.slots.Bytes()) {
			t.Fatalf("a refused key changed the filter, or gave the wrong error: %v", err)
		}
	}
	if len(held) == 1300 || f.Len() != int64(len(held)) || f.Fill() < 0.97 {
		t.Fatalf("took %d keys, counts %d, fill %v", len(held), f.Len(), f.Fill())
	}
	for _, h := range held {
		if !f.DeleteHash(h) {
			t.Fatalf("%#x is lost", h)
		}
	}
	if f.Len() != 0 || f.MayContainHash(held[0]) {
		t.Errorf("%d keys remain", f.Len())
	}
}
