package engine

import (
	"os"
	"testing"
	"time"
)

// wantSpace settles the store, and checks that its files hold at most twice the
// live bytes and two memtables.
func wantSpace(t *testing.T, db *DB, live int) Stats {
	t.Helper()
	s := settle(t, db)
	var onDisk int64
	for _, path := range tableFiles(t, db) {
		info, err := os.Stat(path)
		must(t, err)
		onDisk += info.Size()
	}
	if limit := 2*int64(live) + 2*db.opts.MemtableBytes; s.TableBytes > limit || onDisk != s.TableBytes {
		t.Fatalf("%d table bytes, %d on disk, for %d live; the limit is %d", s.TableBytes, onDisk, live, limit)
	}
	return s
}

// firstCost returns the first key, and how many dead entries lay before it.
func firstCost(t *testing.T, db *DB) (key string, skipped int64) {
	t.Helper()
	before := db.Stats().SkippedEntries
	it, err := db.NewIterator(nil)
	must(t, err)
	it.First()
	key = string(it.Key())
	must(t, it.Close())
	return key, db.Stats().SkippedEntries - before
}

func tiny(clock *testClock) Options {
	return Options{MemtableBytes: 64 << 10, Durability: Buffered, Clock: clock.now}
}

func TestDeletingEverythingFreesTheSpace(t *testing.T) {
	for _, valueSize := range []int{10, 2000} {
		keys := scale(4_000_000) / (valueSize + 100)
		db := openTemp(t, tiny(&testClock{}))
		load(t, db, randomKey, 0, keys, valueSize)
		settle(t, db)
		for i := range keys {
			must(t, db.Delete(randomKey(i)))
		}
		wantSpace(t, db, 0)
		if key, skipped := firstCost(t, db); key != "" || skipped > 0 {
			t.Errorf("First found %q after %d tombstones", key, skipped)
		}
	}
}

func TestQueueStaysSmallAndItsHeadCheap(t *testing.T) {
	for _, depth := range []int{100, scale(60_000)} {
		db := openTemp(t, tiny(&testClock{}))
		load(t, db, sequentialKey, 0, depth, 100)
		head := 0
		for _, turnover := range []int{scale(40_000), 150, 3000, 700, 70} {
			for end := head + turnover; head < end; head++ {
				must(t, db.Put(sequentialKey(head+depth), valueOf(head, 100)))
				must(t, db.Delete(sequentialKey(head)))
			}
			wantSpace(t, db, depth*112)
			if key, skipped := firstCost(t, db); key != string(sequentialKey(head)) || skipped >= 128 {
				t.Errorf("depth %d, head %d: First found %q after %d tombstones", depth, head, key, skipped)
			}
		}
	}
}

func TestOverwritingAFewKeysStaysSmall(t *testing.T) {
	for _, keys := range []int{10, 3000} {
		db := openTemp(t, tiny(&testClock{}))
		load(t, db, func(i int) []byte { return randomKey(i % keys) }, 0, scale(80_000), 100)
		wantSpace(t, db, keys*116)
	}
}

func TestExpiredKeysGiveBackSpaceAndUncoverNothing(t *testing.T) {
	var clock testClock
	keys := scale(20_000)
	db := openTemp(t, tiny(&clock))
	load(t, db, randomKey, 0, keys, 100)
	for i := range keys {
		must(t, db.PutWithTTL(randomKey(i), valueOf(-i, 100), time.Duration(1+i%4)*time.Hour))
	}
	for hours := range 5 {
		wantSpace(t, db, keys*116*(4-hours)/4)
		for i := range 400 {
			if i%4 < hours {
				wantAbsent(t, db, randomKey(i))
			} else {
				wantValue(t, db, randomKey(i), valueOf(-i, 100))
			}
		}
		clock.advance(time.Hour)
	}
}

func TestDeleteRangeDropsCoveredTablesUnread(t *testing.T) {
	keys := scale(60_000)
	db := openTemp(t, tiny(&testClock{}))
	load(t, db, sequentialKey, 0, keys, 100)
	before := settle(t, db)
	must(t, db.DeleteRange(sequentialKey(100), sequentialKey(keys-100)))
	wantAbsent(t, db, sequentialKey(keys/2))
	if s := db.Stats(); s.Reads != before.Reads || s.UserBytes-before.UserBytes != 24 {
		t.Errorf("DeleteRange and a Get took %d reads", s.Reads-before.Reads)
	}
	after := wantSpace(t, db, 200*112)
	if read := after.CompactionBytesRead - before.CompactionBytesRead; read > before.TableBytes/8 {
		t.Errorf("read %d of %d bytes", read, before.TableBytes)
	}
	wantValue(t, db, sequentialKey(99), valueOf(99, 100))
	wantValue(t, db, sequentialKey(keys-100), valueOf(keys-100, 100))
}

func TestRangeTombstonesDoNotPileUpInTheManifest(t *testing.T) {
	opts := small()
	opts.MemtableBytes = 4 << 20
	db := openTemp(t, opts)
	load(t, db, sequentialKey, 0, 60_000, 10)
	settle(t, db)
	for i := 0; i < 60_000; i += 10 {
		must(t, db.DeleteRange(sequentialKey(i), sequentialKey(i+1)))
	}
	if s := settle(t, db); s.RangeTombstones > 4096 {
		t.Errorf("%d range tombstones", s.RangeTombstones)
	}
	wantAbsent(t, db, sequentialKey(59_990))
	wantValue(t, db, sequentialKey(59_991), valueOf(59_991, 10))
}

func TestSnapshotsAndIteratorsPinSpaceUntilClosed(t *testing.T) {
	const keys = 10_000
	db := openTemp(t, tiny(&testClock{}))
	load(t, db, randomKey, 0, keys, 100)
	size := settle(t, db).TableBytes
	snapshot, err := db.NewSnapshot()
	must(t, err)
	it, err := db.NewIterator(nil)
	must(t, err)
	for i := range keys {
		must(t, db.Delete(randomKey(i)))
	}
	s := settle(t, db)
	if s.OpenSnapshots != 1 || s.OpenIterators != 1 || s.SnapshotPinnedBytes < size*8/10 || s.IteratorPinnedBytes < size {
		t.Errorf("with %d bytes pinned: %+v", size, s)
	}
	must(t, it.Close())
	must(t, snapshot.Close())
	if s := wantSpace(t, db, 0); s.OpenSnapshots+s.OpenIterators+s.SnapshotPinnedBytes+s.IteratorPinnedBytes != 0 {
		t.Errorf("after closing both: %+v", s)
	}
}

func TestSequentialLoadIsNotRewritten(t *testing.T) {
	db := openTemp(t, small())
	load(t, db, sequentialKey, 0, 50_000, 100)
	if s := settle(t, db); s.CompactionBytes != 0 || s.Levels[6].TableEntries != 50_000 {
		t.Errorf("compaction wrote %d bytes, and the last level has %d entries", s.CompactionBytes, s.Levels[6].TableEntries)
	}
}

func TestBulkLoadSettlesIntoOneRunAndASmallOneRewritesLittle(t *testing.T) {
	opts := small()
	opts.MemtableBytes = 64 << 20 // so that only the test flushes, and the store is calm only in WaitIdle
	db := openTemp(t, opts)
	db.totals.lastFull.Store(int64(time.Since(processStart) + time.Hour))
	for _, keys := range [][2]int{{0, 40_000}, {40_000, 40_500}} {
		load(t, db, randomKey, keys[0], keys[1], 30)
		must(t, db.Flush())
	}
	before := settle(t, db)
	load(t, db, randomKey, 40_500, 41_000, 30)
	if after := settle(t, db); before.Levels[6].TableEntries != 40_500 || after.CompactionBytes-before.CompactionBytes > before.TableBytes/10 {
		t.Errorf("%d entries in the oldest run, then %d bytes rewritten", before.Levels[6].TableEntries, after.CompactionBytes-before.CompactionBytes)
	}
}

func TestManyTinyFlushesLeaveFewTables(t *testing.T) {
	for _, key := range []func(int) []byte{sequentialKey, randomKey} {
		db := openTemp(t, small())
		for i := range 200 {
			must(t, db.Put(key(i), nil))
			must(t, db.Flush())
		}
		if s := settle(t, db); s.Tables >= 8 || s.TableEntries != 200 {
			t.Errorf("%d tables with %d entries", s.Tables, s.TableEntries)
		}
	}
}

func TestCompactOfARangeLeavesTheRestAlone(t *testing.T) {
	db := layered(t, small(), 100_000)
	before := db.Stats()
	must(t, db.Compact(t.Context(), []byte{0x40}, []byte{0x48}))
	if written := settle(t, db).CompactionBytes - before.CompactionBytes; written == 0 || written > before.TableBytes/4 {
		t.Errorf("wrote %d of %d bytes", written, before.TableBytes)
	}
}

func TestExpiredAndDeletedKeysAreWeighedTogether(t *testing.T) {
	const keys, size = 2000, 2000
	for _, flushed := range []bool{false, true} {
		var clock testClock
		db := openTemp(t, Options{Durability: Buffered, Clock: clock.now})
		for i := range keys { // of each kind too few for a rewrite
			must(t, db.PutWithTTL(sequentialKey(i), valueOf(i, size), time.Duration(1+i/(keys*28/100))*time.Hour))
		}
		settle(t, db)
		if must(t, db.DeleteRange(sequentialKey(keys*72/100), nil)); flushed {
			must(t, db.Flush())
		}
		must(t, db.WaitIdle(t.Context()))
		clock.advance(time.Hour)
		wantDiskAtRest(t, db, 2*keys*44/100*size)
	}
}
