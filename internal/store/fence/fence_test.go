package fence

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sort"
	"testing"
)

func TestRankAgreesWithAPlainSearch(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		// Keys made mostly of the padding byte give ties of every sort.
		prefix, spread := bytes.Repeat([]byte{1}, r.IntN(3)*5), 1+254*r.IntN(2)
		key := func() []byte {
			k := slices.Clone(prefix[:len(prefix)-r.IntN(len(prefix)+1)*(r.IntN(20)/19)])
			for range r.IntN(12) {
				k = append(k, byte(r.IntN(8)/7*(1+r.IntN(spread))))
			}
			return k
		}
		keys := make([][]byte, r.IntN(30))
		for i := range keys {
			keys[i] = key()
		}
		slices.SortFunc(keys, bytes.Compare)
		var a Array
		if !a.Parse(Append(nil, keys)) || a.Len() != len(keys) {
			t.Fatalf("cannot parse the encoding of %q", keys)
		}
		if r.IntN(2) == 0 {
			a.Accelerate()
		}
		for _, probe := range append(slices.Clone(keys), key(), key(), key(), nil, []byte{2}) {
			want := sort.Search(len(keys), func(i int) bool { return bytes.Compare(keys[i], probe) > 0 })
			if got := a.Rank(probe); got != want {
				t.Fatalf("Rank(%q) in %q = %d; want %d", probe, keys, got, want)
			}
		}
	}
}
