package extsort

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestKeysComeSortedAndTheLastRecordWins(t *testing.T) {
	// The smallest memory makes hundreds of runs, and some records too large for a buffer.
	for _, memory := range []int64{4 << 10, 100 << 10, 16 << 20} {
		rng := rand.New(rand.NewPCG(1, uint64(memory)))
		dir := t.TempDir()
		s := New(Options{Dir: dir, MemoryBytes: memory})
		want := map[string]Record{}
		for i := range 8000 {
			key := []byte(strings.Repeat("shared/", rng.IntN(4)))
			for range rng.IntN(11) {
				key = append(key, "\x00\xff"[rng.IntN(2)])
			}
			size := rng.IntN(30)
			if rng.IntN(200) == 0 {
				size = 5000
			}
			rec := Record{Key: key, Value: bytes.Repeat([]byte{byte(i)}, size), Tag: int64(i - 100)}
			want[string(key)] = rec
			if err := s.Add(t.Context(), rec); err != nil {
				t.Fatal(err)
			}
		}
		var keys []string
		err := s.Drain(t.Context(), func(got Record) error {
			keys = append(keys, string(got.Key))
			if w := want[string(got.Key)]; got.Tag != w.Tag || !bytes.Equal(got.Value, w.Value) {
				t.Fatalf("memory %d: key %q has row %d, want %d", memory, got.Key, got.Tag, w.Tag)
			}
			return nil
		})
		if err != nil || !slices.Equal(keys, slices.Sorted(maps.Keys(want))) {
			t.Fatalf("memory %d: %d keys, want %d in order; %v", memory, len(keys), len(want), err)
		}
		if len(s.runs) > 2*fanIn {
			t.Errorf("memory %d: %d files are open", memory, len(s.runs))
		}
		s.Close()
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("memory %d: left %v", memory, left)
		}
	}
}

func TestMemoryIsTakenAsNeeded(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	s := New(Options{Dir: t.TempDir(), MemoryBytes: 4 << 30})
	defer s.Close()
	value := make([]byte, 1000)
	for i := range 5000 {
		if err := s.Add(t.Context(), Record{Key: []byte{byte(i)}, Value: value}); err != nil {
			t.Fatal(err)
		}
	}
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; n > 7<<20 {
		t.Errorf("5 MB of records took %d bytes", n)
	}
}

func TestBufferKeepsWithinItsSizeWhenReused(t *testing.T) {
	b := buffer{size: 64 << 10}
	for _, valueBytes := range []int{10, 9000, 3000, 0, 30000, 100} {
		for b.add(Record{Key: []byte("k"), Value: make([]byte, valueBytes)}) {
		}
		held := 0
		for _, chunk := range slices.Concat(b.chunks, b.free) {
			held += cap(chunk)
		}
		if used := len(b.slots) * (valueBytes + maxHeaderBytes + slotBytes); held > b.size || used < b.size/2 {
			t.Errorf("values of %d bytes: %d fitted, in %d bytes", valueBytes, len(b.slots), held)
		}
		b.reset()
	}
}

func spilledSorter(t *testing.T) *Sorter {
	t.Helper()
	s := New(Options{Dir: t.TempDir(), MemoryBytes: 4 << 10})
	t.Cleanup(s.Close)
	for i := range 200 {
		if err := s.Add(t.Context(), Record{Key: []byte{byte(i)}, Value: []byte("some value")}); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.wait(); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestDamagedTemporaryFileIsAnError(t *testing.T) {
	for offset := range int64(16) {
		s := spilledSorter(t)
		if _, err := s.runs[0].file.WriteAt([]byte{0xfe}, offset); err != nil {
			t.Fatal(err)
		}
		if err := s.Drain(t.Context(), func(Record) error { return nil }); err == nil {
			t.Errorf("damage at %d went unnoticed", offset)
		}
	}
}

func TestDrainStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	emitted := 0
	err := spilledSorter(t).Drain(ctx, func(Record) error {
		emitted++
		cancel()
		return nil
	})
	if !errors.Is(err, context.Canceled) || emitted != 1 {
		t.Errorf("emitted %d, %v", emitted, err)
	}
}
