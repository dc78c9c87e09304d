package rangedel

import (
	"math/rand/v2"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

func TestEveryPictureKeepsTheTombstonesOfItsTime(t *testing.T) {
	const keys = 40
	r := rand.New(rand.NewPCG(1, 0))
	maps, wants := []Map{{}}, [][keys]uint64{{}}
	for seq := uint64(1); seq <= 300; seq++ {
		from := r.IntN(keys - 1)
		to := min(keys, from+1+r.IntN(1+r.IntN(12)))
		span := entry.Span{Lower: []byte{byte(from)}, Upper: []byte{byte(to)}}
		if to == keys {
			span.Upper = nil
		}
		want := wants[len(wants)-1]
		for k := from; k < to; k++ {
			want[k] = seq
		}
		maps, wants = append(maps, maps[len(maps)-1].With(Tombstone{span, seq})), append(wants, want)
	}
	for i, m := range maps {
		var listed [keys]uint64
		for tombstone := range m.All() {
			for k := range keys {
				if tombstone.Contains([]byte{byte(k)}) {
					listed[k] += tombstone.Seq
				}
			}
		}
		for k, want := range wants[i] {
			key := []byte{byte(k)}
			hides := Stack{m}.Hides(entry.Span{Lower: key, Upper: []byte{byte(k + 1)}}, 100)
			if got := m.At(key); got.Seq != want || !got.Contains(key) || listed[k] != want || hides != (want > 100) {
				t.Fatalf("picture %d, key %d: At %+v, listed %d, hides %v; want %d", i, k, got, listed[k], hides, want)
			}
		}
	}
}
