package values

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
)

func TestHugeValueIsStoredAsPackWouldStoreIt(t *testing.T) {
	noise := make([]byte, hugeBytes+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, value := range [][]byte{noise, bytes.Repeat([]byte("seven, "), hugeBytes/6)} {
		for _, compress := range []bool{false, true} {
			fsys := simfs.New()
			file, err := fsys.Create("values", 0)
			if err != nil {
				t.Fatal(err)
			}
			w, packed := NewWriter(file, 7), Pack(nil, value, compress)
			want := describe(packed)
			want.File = 7
			got, err := w.AddValue(value, compress)
			if err != nil || w.Finish() != nil || got != want || !bytes.Equal(fsys.Files("/")["values"], Stored(packed)) {
				t.Errorf("compress %v: %+v, %v; want %+v and the same bytes", compress, got, err, want)
			}
		}
	}
}
