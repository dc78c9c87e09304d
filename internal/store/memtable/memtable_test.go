package memtable

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// dirty returns memory as an earlier memtable would leave it.
func dirty(size int64) []byte { return bytes.Repeat([]byte{0xff}, int(size)) }

func TestEntriesFitTheMemoryAskedFor(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for range 300 {
		entries := make([]entry.Entry, r.IntN(200))
		var footprint int64
		for i := range entries {
			key := append(binary.BigEndian.AppendUint16(nil, uint16(i*7919)), make([]byte, r.IntN(9))...)
			entries[i] = entry.Entry{Kind: entry.Put, Key: key, Value: bytes.Repeat(key[:1], r.IntN(9)), Seq: uint64(i + 1), Expires: 1}
			footprint += Footprint(&entries[i])
		}
		m := New(dirty(MemoryFor(footprint)), 0)
		if !m.Fits(footprint) {
			t.Fatalf("a footprint of %d does not fit", footprint)
		}
		for i := range entries {
			m.Add(&entries[i], uint64(i)<<40)
		}
		for i, want := range entries {
			var got entry.Entry
			if m.Get(want.Key, entry.Latest, &got); got.Seq != want.Seq || !bytes.Equal(got.Value, want.Value) || !m.MayContain(uint64(i)<<40) {
				t.Fatalf("got %+v; want %+v", got, want)
			}
		}
	}
}

func TestReadersSeeExactlyThePublishedWrites(t *testing.T) {
	const writes, keys = 20_000, 701
	m := New(dirty(4<<20), 0)
	var wg sync.WaitGroup
	wg.Go(func() {
		for seq := uint64(1); seq <= writes; seq++ {
			m.Add(&entry.Entry{Kind: entry.Put, Key: binary.LittleEndian.AppendUint64(nil, seq%keys), Seq: seq}, 0)
			m.Publish(seq)
		}
	})
	for seq := uint64(0); seq < writes; {
		seq = m.Published()
		var count uint64
		var last []byte
		source := m.Source(entry.Span{}, seq)
		for e := source.SeekGE(nil); e != nil; e = source.Next() {
			if bytes.Compare(last, e.Key) >= 0 || e.Seq > seq || e.Seq+keys <= seq {
				t.Fatalf("at %d: %+v after %x", seq, e, last)
			}
			count, last = count+1, e.Key
		}
		if count != min(seq, keys) {
			t.Fatalf("%d keys at %d", count, seq)
		}
	}
	wg.Wait()
}
