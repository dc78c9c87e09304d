package counting

import (
	"testing"

	"github.com/tamisdb/tamis/filter/internal/mix"
)

func TestDeletingEveryKeyEmptiesTheFilter(t *testing.T) {
	f, _ := New(Options{Capacity: 5000})
	for i := range uint64(5000) {
		f.AddHash(mix.Seed(i))
	}
	for i := range uint64(5000) {
		if !f.DeleteHash(mix.Seed(i)) {
			t.Fatalf("cannot delete key %d", i)
		}
	}
	if f.Fill() != 0 || f.Len() != 0 || f.Delete([]byte("absent")) {
		t.Errorf("fill %v with %d keys", f.Fill(), f.Len())
	}
}

func TestSaturatedCountersHideNoKey(t *testing.T) {
	f, _ := New(Options{Capacity: 1})
	for i := range uint64(30) {
		f.AddHash(mix.Seed(i))
	}
	for range 100 {
		f.Add([]byte("hot"))
	}
	for range 100 {
		if !f.Delete([]byte("hot")) {
			t.Fatal("a copy of the key was forgotten")
		}
	}
	for i := range uint64(30) {
		if !f.MayContainHash(mix.Seed(i)) {
			t.Fatalf("key %d is lost", i)
		}
	}
}
