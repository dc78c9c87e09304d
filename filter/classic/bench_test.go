package classic

import (
	"encoding/binary"
	"testing"

	"github.com/bits-and-blooms/bloom/v3"
)

func BenchmarkMiss(b *testing.B) {
	const keys = 1_000_000
	ours := newFilter(b, Options{Capacity: keys})
	theirs, key := bloom.New(8*uint(ours.Size()), uint(ours.probes)), make([]byte, 16)
	keyOf := func(i int) []byte {
		binary.LittleEndian.PutUint64(key, uint64(i))
		return key
	}
	for i := range keys {
		ours.Add(keyOf(i))
		theirs.Add(keyOf(i))
	}
	b.Run("classic", func(b *testing.B) {
		for i := range b.N {
			ours.MayContain(keyOf(keys + i))
		}
	})
	b.Run("bits-and-blooms", func(b *testing.B) {
		for i := range b.N {
			theirs.Test(keyOf(keys + i))
		}
	})
}
