package catalog

import (
	"encoding"
	"errors"
	"flag"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/counting"
	"github.com/tamisdb/tamis/filter/cuckoo"
	"github.com/tamisdb/tamis/filter/quotient"
	"github.com/tamisdb/tamis/filter/scalable"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// add reports whether f took the key.
func add(t *rapid.T, f Filter, key []byte) bool {
	if f, ok := f.(interface{ Add([]byte) }); ok {
		f.Add(key)
		return true
	}
	err := f.(interface{ Add([]byte) error }).Add(key)
	if err != nil && !errors.Is(err, filter.ErrFull) {
		t.Fatal(err)
	}
	return err == nil
}

// checkChanges runs random legal changes on two small filters, overfilling
// them and repeating keys, and compares with the lists of what they hold.
func checkChanges[F Filter](t *testing.T, create func(capacity int64, rate float64) F) {
	rapid.Check(t, func(t *rapid.T) {
		capacity, rate := rapid.Int64Range(1, 300).Draw(t, "capacity"), rapid.Float64Range(0.001, 0.5).Draw(t, "rate")
		filters := [2]Filter{create(capacity, rate), create(capacity, rate)}
		var held [2][][]byte
		side := rapid.IntRange(0, 1)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				i, first := side.Draw(t, "side"), rapid.IntRange(0, 2000).Draw(t, "first")
				stride := rapid.IntRange(0, 3).Draw(t, "stride")
				for n := range rapid.IntRange(1, 200).Draw(t, "keys") {
					k := first + n*stride
					key := []byte{byte(k), byte(k >> 8)}
					if !add(t, filters[i], key) {
						break
					}
					held[i] = append(held[i], key)
				}
			},
			"delete": func(t *rapid.T) {
				i := side.Draw(t, "side")
				f, ok := filters[i].(interface{ Delete([]byte) bool })
				if !ok {
					t.Skip()
				}
				from := rapid.IntRange(0, len(held[i])).Draw(t, "from")
				to := rapid.IntRange(from, len(held[i])).Draw(t, "to")
				for _, key := range held[i][from:to] {
					if !f.Delete(key) {
						t.Fatalf("cannot delete %x", key)
					}
				}
				held[i] = append(held[i][:from], held[i][to:]...)
			},
			"merge": func(t *rapid.T) {
				i, j := side.Draw(t, "side"), side.Draw(t, "other")
				f, ok := filters[i].(interface{ Merge(F) error })
				if !ok || len(held[i])+len(held[j]) > 2000 {
					t.Skip()
				}
				if err := f.Merge(filters[j].(F)); err == nil {
					held[i] = append(held[i], held[j]...)
				} else if !errors.Is(err, filter.ErrFull) {
					t.Fatal(err)
				}
			},
			"reload": func(t *rapid.T) {
				i := side.Draw(t, "side")
				filters[i] = must(Load(must(filters[i].(encoding.BinaryAppender).AppendBinary(nil)), filter.Hasher{}))
			},
			"": func(t *rapid.T) {
				for i, f := range filters {
					for _, key := range held[i] {
						if !f.MayContain(key) {
							t.Fatalf("filter %d has lost %x", i, key)
						}
					}
				}
			},
		})
	})
}

func TestNoLegalChangeLosesAKey(t *testing.T) {
	// The same sequences on every run, unless -rapid.seed asks for others.
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		must(0, seed.Set("1"))
	}
	t.Run("classic", func(t *testing.T) {
		checkChanges(t, func(n int64, rate float64) *classic.Filter {
			return must(classic.New(classic.Options{Capacity: n, Rate: rate}))
		})
	})
	t.Run("counting", func(t *testing.T) {
		checkChanges(t, func(n int64, rate float64) *counting.Filter {
			return must(counting.New(counting.Options{Capacity: n, Rate: rate}))
		})
	})
	t.Run("scalable", func(t *testing.T) {
		checkChanges(t, func(n int64, rate float64) *scalable.Filter {
			return must(scalable.New(scalable.Options{Capacity: n, Rate: rate}))
		})
	})
	t.Run("cuckoo", func(t *testing.T) {
		checkChanges(t, func(n int64, rate float64) *cuckoo.Filter {
			return must(cuckoo.New(cuckoo.Options{Capacity: n, Rate: rate}))
		})
	})
	t.Run("quotient", func(t *testing.T) {
		checkChanges(t, func(n int64, rate float64) *quotient.Filter {
			return must(quotient.New(quotient.Options{Capacity: n, Rate: rate}))
		})
	})
}
