package engine

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

// No call follows the deletes, so this test has to watch the directory. If the space
// never comes back, it runs into the time limit of go test.
func TestIdleStoreGivesSpaceBackWithNoCall(t *testing.T) {
	t.Parallel()
	var clock testClock
	var stores []*DB
	for _, size := range []int{500, 5000} {
		keys := 2_000_000 / size
		opts := Options{Durability: Buffered, Clock: clock.now}
		deleted, expired := openTemp(t, opts), openTemp(t, opts)
		load(t, deleted, randomKey, 0, keys, size)
		settle(t, deleted)
		for i := range keys {
			must(t, errors.Join(deleted.Delete(randomKey(i)), expired.PutWithTTL(randomKey(i), valueOf(i, size), time.Hour)))
		}
		must(t, errors.Join(expired.Sync(), expired.WaitIdle(t.Context()))) // it finds all alive, and must look again
		stores = append(stores, deleted, expired)
	}
	clock.advance(time.Hour)
	for _, db := range stores {
		for size, _ := diskUse(t, db); size > 10<<10; size, _ = diskUse(t, db) {
			time.Sleep(20 * time.Millisecond)
		}
	}
}

// Writes are slow if the store comes to rest between them.
func TestSlowOverwritesAreNotRewrittenOften(t *testing.T) {
	const keys = 60_000
	db := openTemp(t, Options{MemtableBytes: 1 << 20, Durability: Buffered})
	load(t, db, randomKey, 0, keys, 100)
	before, written := settle(t, db), bytesWritten(db)
	r := rand.New(rand.NewPCG(1, 1))
	for i := range keys {
		if must(t, db.Put(randomKey(r.IntN(keys)), valueOf(-i, 100))); i%300 == 0 {
			must(t, db.WaitIdle(t.Context()))
		}
	}
	amplification := float64(bytesWritten(db)-written) / float64(db.Stats().UserBytes-before.UserBytes)
	if t.Logf("write amplification %.1f", amplification); amplification >= 12 {
		t.Error("want less than 12")
	}
}

func TestBriefOpeningsLeaveFewFiles(t *testing.T) {
	for _, size := range []int{10, 5000} {
		fsys, most := simfs.New(), 0
		opts := Options{fs: fsys, Durability: Buffered, CacheBytes: 1, MemtableBytes: 1 << 20}
		for i := range 200 {
			db := openAt(t, simDir, opts)
			load(t, db, sequentialKey, i, i+1, size)
			must(t, db.Close())
			most = max(most, len(fsys.Files(simDir)))
		}
		if keys := countScanned(t, openAt(t, simDir, opts), nil); most > 100 || keys != 200 {
			t.Errorf("values of %d bytes: up to %d files, and %d keys", size, most, keys)
		}
	}
}

// ingestSequential ingests the keys in [0, keys) as so many tables.
func ingestSequential(t *testing.T, db *DB, fsys *simfs.FS, keys, tables, valueSize int) {
	t.Helper()
	var paths []string
	for n := range tables {
		var entries []entry.Entry
		for i := n * keys / tables; i < (n+1)*keys/tables; i++ {
			entries = append(entries, entry.Entry{Kind: entry.Put, Key: sequentialKey(i), Value: valueOf(i, valueSize)})
		}
		paths = append(paths, manifest.Path("/", uint64(n), ".source"))
		fsys.Place(paths[n], tableOf(t, entries...), true)
	}
	must(t, db.Ingest(t.Context(), paths))
}

func TestMergeStepsAreBoundedWhateverTheLayout(t *testing.T) {
	const keys = 30_000
	compact := func(db *DB) error { return db.Compact(t.Context(), nil, nil) }
	for name, c := range map[string]struct {
		tables  int
		filters FilterOptions
		merge   func(*DB) error
	}{
		"many tables":                    {100, FilterOptions{}, compact},
		"one huge table":                 {1, FilterOptions{}, compact},
		"one huge table, a new filter":   {1, FilterOptions{RangeBitsPerKey: 12}, func(db *DB) error { return db.WaitIdle(t.Context()) }},
		"many tables above a wide table": {100, FilterOptions{}, func(db *DB) error { return db.WaitIdle(t.Context()) }},
	} {
		fsys := simfs.New()
		db := openAt(t, simDir, Options{fs: fsys, MemtableBytes: 16 << 10, Durability: Buffered, Filter: c.filters})
		holdCompaction(db)
		if c.filters.RangeBitsPerKey == 0 {
			must(t, errors.Join(db.Put([]byte("a"), nil), db.Put([]byte("z"), nil)))
		}
		ingestSequential(t, db, fsys, keys, c.tables, 100)

		var mu sync.Mutex // guards installed and largest
		stored, installed, largest := db.Stats().TableBytes, int64(0), int64(0)
		fsys.SetHook(func(op simfs.Op, _ string) error {
			if op == simfs.Rename { // of the manifest, which ends a step
				mu.Lock()
				defer mu.Unlock()
				written := db.totals.compactionBytes.Load()
				installed, largest = written, max(largest, written-installed)
			}
			return nil
		})
		db.unreserve()
		must(t, c.merge(db))
		must(t, db.Close())
		if largest == 0 || largest > stored/2 { // a full table is a 32nd of the store
			t.Errorf("%s: a step wrote %d of %d bytes", name, largest, stored)
		}
	}
}

func TestWaitingCompactHoldsUpNoMergeAndHeedsItsContext(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, MemtableBytes: 16 << 10, Durability: Buffered, CacheBytes: 1})
	load(t, db, sequentialKey, 0, 2000, 100)
	settle(t, db)
	reading := newGate(t, fsys, simfs.Read, ".table")
	first := inBackground(func() error { return db.Compact(t.Context(), nil, nil) })
	<-reading.reached
	ctx, cancel := context.WithCancel(t.Context())
	second := inBackground(func() error { return db.Compact(ctx, nil, nil) })

	// Without merges these writes would stop at the limit on runs.
	later := func(i int) []byte { return append([]byte("z"), randomKey(i)...) }
	for i := range 2 * maxRuns {
		load(t, db, later, 50*i, 50*(i+1), 100)
		must(t, db.Flush())
	}
	cancel()
	wantError(t, <-second, context.Canceled)
	reading.open()
	must(t, <-first)
}

func TestCompactHeedsItsContextWhileItFlushes(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	load(t, db, sequentialKey, 0, 10, 100)
	flushing := newGate(t, fsys, simfs.Create, ".table")
	ctx, cancel := context.WithCancel(t.Context())
	result := inBackground(func() error { return db.Compact(ctx, nil, nil) })
	<-flushing.reached
	cancel()
	wantError(t, <-result, context.Canceled)
}

// Tables of references are tiny in any store, and Open must not wait on their account.
func TestOnlySmallValueFilesCountAsClutter(t *testing.T) {
	for size, want := range map[int]bool{5000: true, 50_000: false} {
		db := openAt(t, simDir, Options{fs: simfs.New(), MemtableBytes: 256 << 10})
		holdCompaction(db)
		for i := range 20 {
			load(t, db, sequentialKey, i, i+1, size)
			must(t, db.Flush())
		}
		tree := db.view.Load().tree
		if got := db.compactor.Cluttered(tree, db.horizon(tree.FlushedSeq, tree.Deleted)); got != want {
			t.Errorf("with value files of %d bytes: cluttered is %v", size, got)
		}
	}
}

func TestRewriteReadsEachBlockOfTheNewerRunsOnce(t *testing.T) {
	const keys = 4000
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered})
	holdCompaction(db)
	load(t, db, sequentialKey, 0, keys, 100)
	must(t, errors.Join(db.Flush(), db.DeleteRange(sequentialKey(0), sequentialKey(1)))) // so that a copy will not do
	oldest := db.view.Load().tree.Runs
	for run := range 2 { // neighbouring keys are replaced in different runs
		load(t, db, func(i int) []byte { return sequentialKey(2*i + run) }, 0, keys/2, 100)
		must(t, db.Flush())
	}
	var reads atomic.Int64
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Read {
			reads.Add(1)
		}
		return nil
	})
	stepWithin(t, db, compactor.Manual(oldest, entry.Span{}), 1<<30)
	if entries := db.Stats().TableEntries; entries != keys || reads.Load() > keys/10 {
		t.Errorf("%d reads left %d entries of %d keys", reads.Load(), entries, keys)
	}
}
