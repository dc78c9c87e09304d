package fence

import (
	"bytes"
	"slices"
	"testing"
)

// The input serves twice: as an encoding, and as keys to encode.
func FuzzFence(f *testing.F) {
	keys := []byte("shared/a,shared/long enough for a tail,shared/long enough too,shared/z")
	f.Add(keys, []byte("shared/long enough for"))
	f.Add(Append(nil, bytes.Split(keys, []byte(","))), []byte("shared/long enough for"))
	f.Fuzz(func(t *testing.T, data, key []byte) {
		var a Array
		if a.Parse(data) && (a.Rank(key) < 0 || a.Rank(key) > a.Len()) {
			t.Fatalf("rank %d among %d keys", a.Rank(key), a.Len())
		}
		keys := bytes.Split(data, []byte(","))
		slices.SortFunc(keys, bytes.Compare)
		want := 0
		for want < len(keys) && bytes.Compare(keys[want], key) <= 0 {
			want++
		}
		if !a.Parse(Append(nil, keys)) || a.Rank(key) != want {
			t.Fatalf("rank %d; want %d", a.Rank(key), want)
		}
	})
}
