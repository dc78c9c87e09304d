package dataset

import (
	"bytes"
	"math/rand/v2"
	"slices"
)

// Ranges are keys to store, and ranges whose content is known.
type Ranges struct {
	Keys   *Listed
	sorted Listed // the stored keys
	empty  Listed // lower and upper bounds in turn
}

// Ranges returns up to n keys of the shape, and up to n different empty ranges.
func (s Shape) Ranges(n int64, seed uint64) *Ranges {
	random := rand.New(rand.NewPCG(seed, 1))
	var drawn Listed
	for i := range n {
		drawn.add(s.key(random, i))
	}
	r := newRanges(drawn.shuffled(seed))
	asked := map[string]bool{}
	for tries := 4 * n; tries > 0 && r.EmptyLen() < n; tries-- {
		if lower, upper := s.query(random, r.Keys); !asked[string(lower)] {
			asked[string(lower)] = true
			r.addIfEmpty(lower, upper)
		}
	}
	return r
}

// Completions asks for the keys that start with a held-out one, where there are none.
func (l *Listed) Completions() *Ranges {
	r := newRanges(l)
	for i := range l.AbsentLen() {
		r.addIfEmpty(startingWith(l.Absent(nil, i)))
	}
	return r
}

func newRanges(keys *Listed) *Ranges {
	r := &Ranges{Keys: keys}
	// Copied in order, the keys of one scan are checked without a cache miss for each.
	for _, s := range slices.SortedFunc(slices.Values(keys.spans[:keys.present]), keys.compare) {
		r.sorted.add(keys.key(s))
	}
	return r
}

func (r *Ranges) addIfEmpty(lower, upper []byte) {
	next, _ := slices.BinarySearchFunc(r.sorted.spans, lower, func(s span, key []byte) int { return bytes.Compare(r.sorted.key(s), key) })
	after := r.Sorted(int64(next))
	if bytes.Compare(lower, upper) < 0 && (int64(next) == r.Keys.Len() || bytes.Compare(after, upper) >= 0) {
		r.empty.add(lower)
		r.empty.add(upper)
	}
}

// Sorted returns the stored key of rank i, or nil past the last.
func (r *Ranges) Sorted(i int64) []byte {
	if i >= r.Keys.Len() {
		return nil
	}
	return r.sorted.key(r.sorted.spans[i])
}

// EmptyLen returns the number of empty ranges.
func (r *Ranges) EmptyLen() int64 { return int64(len(r.empty.spans) / 2) }

// Empty returns empty range number i.
func (r *Ranges) Empty(i int64) (lower, upper []byte) {
	return r.empty.key(r.empty.spans[2*i]), r.empty.key(r.empty.spans[2*i+1])
}
