package block

import (
	"bytes"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// randomBlock has keys that are prefixes of others, repeated keys, and entries of every shape.
func randomBlock(random *rand.Rand) (data []byte, keys [][]byte) {
	for range 1 + random.IntN(100) {
		var key []byte
		if len(keys) > 0 {
			key = keys[random.IntN(len(keys))]
			key = bytes.Clone(key[:min(len(key), random.IntN(2*len(key)+1))])
		}
		for range []int{0, 1, 2, 5, 16, 17, 130}[random.IntN(7)] {
			key = append(key, []byte{0, 'a', 0xff}[random.IntN(3)])
		}
		keys = append(keys, key)
	}
	slices.SortFunc(keys, bytes.Compare)
	var b Builder
	var last []byte
	for _, key := range keys {
		e := entry.Entry{Kind: entry.Put, Key: key, Value: bytes.Repeat([]byte{byte(random.Int())}, random.IntN(150))}
		switch random.IntN(12) {
		case 0:
			e.Seq = 7
		case 1:
			e.Expires = 9
		case 2:
			e.Kind, e.Value = entry.Delete, nil
		}
		b.Add(&e, entry.SharedPrefix(last, key))
		last = key
	}
	return b.Finish(), keys
}

func TestPlainStepsAgreeWithNextAndStopAtTheLimit(t *testing.T) {
	taken := 0
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		data, keys := randomBlock(random)
		limit := []uint64{math.MaxUint64, entry.Head(keys[random.IntN(len(keys))])}[seed%2]
		want, got := Iter{BaseSeq: 3}, Iter{BaseSeq: 3}
		want.Reset(data)
		got.Reset(data)
		for i := 0; want.Next(); i++ {
			if e := &got.Entry; !got.NextPlain(limit) {
				got.Next()
			} else if taken++; entry.Head(e.Key) >= limit || bytes.Equal(e.Key, keys[i-1]) || e.Kind != entry.Put || e.Seq != 3 || e.Expires != 0 {
				t.Fatalf("seed %d: a plain step took %+v, with the limit %x", seed, *e, limit)
			}
			if !reflect.DeepEqual(got.Entry, want.Entry) {
				t.Fatalf("seed %d: got %+v, want %+v", seed, got.Entry, want.Entry)
			}
		}
		if got.NextPlain(math.MaxUint64) {
			t.Fatalf("seed %d: a step past the end", seed)
		}
	}
	if taken < 10_000 {
		t.Errorf("only %d plain steps", taken)
	}
}
