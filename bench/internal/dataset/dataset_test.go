package dataset

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/golang/snappy"

	"github.com/tamisdb/tamis/internal/cli/records"
)

func TestPresentAndAbsentKeysAreAllDifferent(t *testing.T) {
	const n = 20_000
	for _, order := range []Order{Random, Ascending, Grouped} {
		g, seen := Generate(n, order, 1), map[string]bool{}
		var buf [KeyBytes]byte
		for i := range int64(n) {
			seen[string(g.Present(&buf, i))] = true
			seen[string(g.Absent(&buf, i))] = true
		}
		if len(seen) != 2*n {
			t.Errorf("order %d: %d different keys, want %d", order, len(seen), 2*n)
		}
	}
}

func TestAscendingKeysAscend(t *testing.T) {
	g := Generate(10_000, Ascending, 1)
	var a, b [KeyBytes]byte
	for i := int64(1); i < g.Len(); i++ {
		if bytes.Compare(g.Present(&a, i-1), g.Present(&b, i)) >= 0 {
			t.Fatalf("key %d is not after the one before", i)
		}
	}
}

func TestCheckNoticesAnyChangeToAValue(t *testing.T) {
	key := []byte("key")
	for size := range 50 {
		v := NewValues(size)
		value := slices.Clone(v.Of(key, 3))
		if err := v.Check(key, 3, value); err != nil {
			t.Fatalf("size %d: %v", size, err)
		}
		if v.Check(key, 3, append(value, 0)) == nil || size > 0 && v.Check(key, 3, value[:size-1]) == nil {
			t.Errorf("size %d: a wrong length passed", size)
		}
		if size >= 8 && (v.Check(key, 2, value) == nil || v.Check([]byte("other"), 3, value) == nil) {
			t.Errorf("size %d: an old value or another key's passed", size)
		}
		for i := range value {
			if value[i] ^= 1; v.Check(key, 3, value) == nil {
				t.Errorf("size %d: a change to byte %d passed", size, i)
			}
			value[i] ^= 1
		}
	}
}

func TestValuesCompressToAboutHalf(t *testing.T) {
	var block []byte
	for i := range 40 {
		block = append(block, NewValues(100).Of([]byte{byte(i)}, 0)...)
	}
	if share := float64(len(snappy.Encode(nil, block))) / float64(len(block)); share < 0.5 || share > 0.65 {
		t.Errorf("compressed to %.2f", share)
	}
}

func TestZipfFollowsItsLaw(t *testing.T) {
	const n = 100_000
	var total, top float64
	for i := 1; i <= n; i++ {
		total += math.Pow(float64(i), -zipfSkew)
		if i == 1000 {
			top = total
		}
	}
	z := NewZipf(n, 1)
	var first, among float64
	for i := range int64(zipfDraws) {
		if rank := z.Rank(i); rank == 0 {
			first++
			among++
		} else if rank < 1000 {
			among++
		}
	}
	if math.Abs(first/zipfDraws*total-1) > 0.02 || math.Abs(among/zipfDraws*total/top-1) > 0.03 {
		t.Errorf("shares of the first and of the first 1,000: %.4f and %.4f, want %.4f and %.4f", first/zipfDraws, among/zipfDraws, 1/total, top/total)
	}
}

func TestZipfStaysInRangeForFewKeys(t *testing.T) {
	for n := int64(1); n <= 3; n++ {
		z := NewZipf(n, 1)
		if top := int64(slices.Max(z.ranks)); top != n-1 {
			t.Errorf("the highest of %d ranks is %d", n, top)
		}
	}
}

func listed(t *testing.T, lines []string) (present, absent []string) {
	t.Helper()
	r, err := records.NewReader(strings.NewReader(strings.Join(lines, "\n")), "keys.txt", records.Options{})
	if err != nil {
		t.Fatal(err)
	}
	l, err := ReadListed(t.Context(), r, 0.2, 1)
	if err != nil {
		t.Fatal(err)
	}
	for i := range l.Len() {
		present = append(present, string(l.Present(nil, i)))
	}
	for i := range l.AbsentLen() {
		absent = append(absent, string(l.Absent(nil, i)))
	}
	return present, absent
}

func TestRepeatsAndOrderDoNotChangeWhichKeysAreHeldOut(t *testing.T) {
	var lines []string
	for i := range 100 {
		lines = append(lines, fmt.Sprintf("key%03d", i))
	}
	present, absent := listed(t, lines)
	if all := slices.Sorted(slices.Values(slices.Concat(present, absent))); len(absent) != 20 || !slices.Equal(all, lines) {
		t.Fatalf("present %q, absent %q", present, absent)
	}
	slices.Reverse(lines)
	if p, a := listed(t, slices.Concat(lines, lines)); !slices.Equal(p, present) || !slices.Equal(a, absent) {
		t.Errorf("present %q, absent %q", p, a)
	}
}

func TestEveryShapeHasRangesThatAreEmpty(t *testing.T) {
	for _, shape := range Shapes {
		r := shape.Ranges(500, 1)
		if r.Keys.Len() < 450 || r.EmptyLen() < 400 {
			t.Errorf("%s: %d keys and %d ranges", shape.Name, r.Keys.Len(), r.EmptyLen())
		}
		for i := range r.EmptyLen() {
			lower, upper := r.Empty(i)
			for k := range r.Keys.Len() {
				if key := string(r.Keys.Present(nil, k)); string(lower) <= key && key < string(upper) {
					t.Fatalf("%s: [%q, %q) holds %q", shape.Name, lower, upper, key)
				}
			}
		}
	}
}
