package engine

import (
	"runtime"
	"testing"
)

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// The documented sum allows 32 MiB beside the cache, the memtables and the filters.
func TestMemorySumHoldsForTheLongestKeys(t *testing.T) {
	const rest = 32 << 20
	keys := scale(800)
	for name, key := range map[string]func(int) []byte{
		"that differ early": func(i int) []byte { return valueOf(i, MaxKeyBytes) },
		"that differ late":  func(i int) []byte { return append(valueOf(0, MaxKeyBytes-16), randomKey(i)...) },
	} {
		opts := Options{Durability: Buffered, MemtableBytes: 4 << 20, CacheBytes: 1 << 20, Filter: FilterOptions{RangeBitsPerKey: 12}}
		allowed := liveHeap() + rest
		if runtime.GOOS == "windows" || runtime.GOARCH == "wasm" { // where nothing is mapped
			allowed += opts.CacheBytes + maxMemtables*opts.MemtableBytes
		}
		db := openTemp(t, opts)
		check := func(when string) {
			if over := liveHeap() - allowed - db.Stats().FilterMemoryBytes; over > 0 {
				t.Fatalf("keys %s: %s the heap is %d bytes over the sum", name, when, over)
			}
		}
		for i := 0; i < keys; i += 100 {
			load(t, db, key, i, i+100, 0)
			check("during the load")
		}
		db = reopen(t, db, opts)
		settle(t, db)
		for i := 0; i < keys; i += 10 {
			wantValue(t, db, key(i), nil)
		}
		check("at rest")
		must(t, db.Close())
	}
}

func TestHugeValueIsCopiedOnceOnItsWayIn(t *testing.T) {
	if raceEnabled {
		t.Skip("under the race detector, growing a slice allocates twice")
	}
	const size = 16 << 20
	db := openTemp(t, Options{})
	for _, value := range [][]byte{valueOf(0, size), make([]byte, size)} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		must(t, db.Put([]byte("key"), value))
		s := settle(t, db)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > size*5/4 || s.MemtableBytes > db.opts.MemtableBytes {
			t.Errorf("a value of %d bytes took %d of heap, and memtables of %d", size, allocated, s.MemtableBytes)
		}
		wantValue(t, db, []byte("key"), value)
	}
}
