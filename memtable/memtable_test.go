package memtable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
)

// dirty returns memory that is not zeroed.
func dirty(size int64) []byte { return bytes.Repeat([]byte{0xff}, int(size)) }

func TestEntriesFitTheMemoryAskedFor(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for range 300 {
		entries := make([]Entry, r.IntN(200))
		var footprint int64
		for i := range entries {
			key := append(binary.BigEndian.AppendUint16(nil, uint16(i*7919)), make([]byte, r.IntN(9))...)
			entries[i] = Entry{Kind: Put, Key: key, Value: bytes.Repeat(key[:1], r.IntN(9)), Seq: uint64(i + 1), Expires: 1}
			footprint += Footprint(&entries[i])
		}
		m := New(dirty(MemoryFor(footprint) + 7)[r.IntN(8):][:MemoryFor(footprint)])
		if !m.Fits(footprint) {
			t.Fatalf("a footprint of %d does not fit", footprint)
		}
		for i := range entries {
			add(t, m, entries[i], uint64(i)<<40)
		}
		for i, want := range entries {
			var got Entry
			if m.Get(want.Key, math.MaxUint64, &got); got.Seq != want.Seq || !bytes.Equal(got.Value, want.Value) || !m.MayContain(uint64(i)<<40) {
				t.Fatalf("got %+v; want %+v", got, want)
			}
		}
	}
}

func TestReadersSeeExactlyThePublishedWrites(t *testing.T) {
	const writes, keys = 20_000, 701
	m := New(dirty(4 << 20))
	var published atomic.Uint64
	var wg sync.WaitGroup
	wg.Go(func() {
		for seq := uint64(1); seq <= writes; seq++ {
			add(t, m, Entry{Kind: Put, Key: binary.LittleEndian.AppendUint64(nil, seq%keys), Seq: seq}, 0)
			published.Store(seq)
		}
	})
	for seq := uint64(0); seq < writes; {
		seq = published.Load()
		var count uint64
		var last []byte
		source := m.NewIterator(nil, nil, seq)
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

func add(t *testing.T, m *Table, e Entry, hash uint64) {
	if err := m.Add(&e, hash); err != nil {
		t.Error(err)
	}
}

func TestBadEntriesAreRefused(t *testing.T) {
	m := New(dirty(1 << 17))
	add(t, m, Entry{Seq: 5}, 0)
	for _, e := range []Entry{{Seq: 5}, {Seq: 1 << 56}, {Seq: 6, Kind: 128}, {Seq: 6, Key: make([]byte, 1<<16)}} {
		if err := m.Add(&e, 0); !errors.Is(err, ErrInvalid) {
			t.Errorf("write %d of kind %d: %v", e.Seq, e.Kind, err)
		}
	}
	for _, m := range []*Table{m, New(nil)} {
		if err := m.Add(&Entry{Seq: 6, Value: make([]byte, 1<<17)}, 0); !errors.Is(err, ErrFull) {
			t.Errorf("a value larger than the table: %v", err)
		}
	}
}

func TestAnyVersionIsAFewStepsAway(t *testing.T) {
	const versions = 100_000
	m := New(dirty(8 << 20))
	for seq := uint64(1); seq <= versions; seq++ {
		add(t, m, Entry{Kind: Put, Seq: 2 * seq}, 0)
	}
	for seq := uint64(0); seq < 2*versions; seq += 1 + seq/50 {
		steps := 0
		for v := m.arena.newest(m.last()); v != none && m.arena.seq(v) > seq; steps++ {
			v = m.arena.stepTowards(v, seq)
		}
		var got Entry
		if found := m.Get(nil, seq, &got); found != (seq >= 2) || got.Seq != seq&^1 || steps > 50 {
			t.Fatalf("at %d: version %d after %d steps", seq, got.Seq, steps)
		}
	}
}

func TestLeapsLandOnEveryNewerKey(t *testing.T) {
	const keys = 3000
	key := func(i int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(i)) }
	r := rand.New(rand.NewPCG(2, 0))
	for round := range 20 {
		m := New(dirty(1 << 20))
		var written [keys]uint64
		writes := uint64(keys + r.IntN(40))
		for seq := uint64(1); seq <= writes; seq++ {
			i := r.IntN(keys)
			written[i] = seq
			if add(t, m, Entry{Kind: Put, Key: key(i), Seq: seq}, 0); seq == keys-10 && round > 0 {
				m.Mark()
			}
		}
		for range 200 {
			it, seq := m.NewIterator(nil, nil, writes), uint64(keys-15+r.IntN(40))
			e := it.SeekGE(key(r.IntN(keys - 100)))
			at, bound, step := int(binary.BigEndian.Uint16(e.Key)), r.IntN(keys), 1-2*r.IntN(2)
			if step > 0 {
				e = it.NextAfter(seq, key(bound))
			} else {
				e = it.PrevAfter(seq, key(bound))
			}
			want := at + step
			for want >= 0 && want < keys && (written[want] == 0 || (written[want] <= seq && (want < bound) == (step > 0))) {
				want += step
			}
			if (e == nil) != (want < 0 || want == keys) || (e != nil && !bytes.Equal(e.Key, key(want))) {
				t.Fatalf("from %d by %d, after write %d, bound %d: got %+v; want key %d", at, step, seq, bound, e, want)
			}
		}
	}
}
