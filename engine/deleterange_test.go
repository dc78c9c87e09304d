package engine

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

func deleteByRange(db *DB, key []byte) error { return db.DeleteRange(key, entry.After(key)) }

func TestScatteredRangeDeletesRewriteAboutWhatPointDeletesDo(t *testing.T) {
	keys := scale(60_000)
	written := func(remove func(*DB, []byte) error) int64 {
		db := openTemp(t, Options{MemtableBytes: 1 << 20, Durability: Buffered})
		load(t, db, randomKey, 0, keys, 200)
		stored, before := settle(t, db).TableBytes, bytesWritten(db)
		for i := range keys / 20 {
			must(t, remove(db, randomKey(i)))
			if i%500 == 0 {
				settle(t, db)
			}
		}
		settle(t, db)
		wantAbsent(t, db, randomKey(0))
		wantValue(t, db, randomKey(keys/20), valueOf(keys/20, 200))
		return 100 * (bytesWritten(db) - before) / stored
	}
	if points, ranges := written((*DB).Delete), written(deleteByRange); ranges > points+20 {
		t.Errorf("deleting 5%% of the keys wrote %d%% of the store by ranges, and %d%% by points", ranges, points)
	}
}

func TestRangeDeletesUnderASnapshotWriteNearLinearBytes(t *testing.T) {
	bytesEach := func(count int) int64 {
		db := openTemp(t, small())
		load(t, db, randomKey, 0, count, 10)
		settle(t, db)
		snapshot, err := db.NewSnapshot()
		must(t, err)
		defer snapshot.Close()
		before := bytesWritten(db)
		for i := range count {
			must(t, deleteByRange(db, randomKey(i)))
		}
		settle(t, db)
		if endKey(t, db, true) != nil || endKey(t, snapshot, true) == nil {
			t.Error("the store has a key, or the snapshot has none")
		}
		manifest := int64(len(db.settings.describe(db.tree).Encode()))
		if manifest > 8<<10 {
			t.Errorf("%d range deletes left a manifest of %d bytes", count, manifest)
		}
		return (bytesWritten(db) - before) / int64(count)
	}
	if few, many := bytesEach(scale(2000)), bytesEach(scale(20_000)); many > 5*few/2 {
		t.Errorf("each wrote %d bytes, and %d when there were ten times as many", few, many)
	}
}

func TestTinyRangeDeletesGiveTheirSpaceBack(t *testing.T) {
	const keysEach = 5
	objects := scale(8000)
	for _, share := range []int{100, 75} {
		db := openTemp(t, small())
		load(t, db, sequentialKey, 0, objects*keysEach, 100)
		settle(t, db)
		for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(objects)[:objects*share/100] {
			must(t, db.DeleteRange(sequentialKey(i*keysEach), entry.After(sequentialKey((i+1)*keysEach-1))))
		}
		live := objects * keysEach * 112 * (100 - share) / 100
		wantDiskAtRest(t, db, 2*live+300<<10)
		if s := settle(t, db); share == 100 && s.Tables+s.RangeTombstones > 0 {
			t.Errorf("an empty store has %d tables and %d range tombstones", s.Tables, s.RangeTombstones)
		}
	}
}

func TestSnapshotKeepsOnlyTheDeletedRangesThatItSees(t *testing.T) {
	keys := scale(20_000)
	db := openTemp(t, small())
	must(t, db.Put(sequentialKey(keys/2), []byte("old")))
	snapshot, err := db.NewSnapshot()
	must(t, err)
	defer snapshot.Close()
	load(t, db, sequentialKey, 0, keys, 100)
	must(t, db.DeletePrefix([]byte("seq/")))
	wantDiskAtRest(t, db, 300<<10)
	if got, err := snapshot.Get(sequentialKey(keys / 2)); err != nil || string(got) != "old" {
		t.Errorf("the snapshot reads %q, %v", got, err)
	}
}

func TestIteratorLeapsOverADeletedRange(t *testing.T) {
	for _, keys := range []int{2000, 20_000} {
		for _, flushed := range []bool{false, true} {
			db := openTemp(t, Options{Durability: Buffered})
			holdCompaction(db)
			if load(t, db, sequentialKey, 0, keys, 10); flushed {
				must(t, db.Flush())
			}
			must(t, db.DeleteRange(nil, nil))
			survivor := sequentialKey(keys / 3)
			must(t, db.Put(survivor, nil))
			for _, first := range []bool{true, false} {
				var key []byte
				if skipped := skippedBy(db, func() { key = endKey(t, db, first) }); !bytes.Equal(key, survivor) || skipped < 1 || skipped > 4 {
					t.Errorf("%d keys, flushed %v, forward %v: found %q after %d dead entries", keys, flushed, first, key, skipped)
				}
			}
		}
	}
}

func TestSkippedEntriesCountsEverySortOfDeadKey(t *testing.T) {
	var clock testClock
	db := openTemp(t, tiny(&clock))
	load(t, db, sequentialKey, 0, 40, 1)
	for i := 0; i < 40; i += 4 {
		must(t, db.Delete(sequentialKey(i)))
		must(t, db.PutWithTTL(sequentialKey(i+1), nil, 1))
		must(t, deleteByRange(db, sequentialKey(i+2)))
	}
	clock.advance(1)
	if skipped := skippedBy(db, func() { countScanned(t, db, nil) }); skipped != 30 {
		t.Errorf("SkippedEntries grew by %d; want 30", skipped)
	}
}

func countScanned(t testing.TB, db *DB, opts *IterOptions) (count int) {
	t.Helper()
	for _, err := range db.Scan(opts) {
		must(t, err)
		count++
	}
	return count
}

// Neither range alone is enough for a rewrite.
func TestFlushedAndUnflushedRangeDeletesAddUp(t *testing.T) {
	const keys, size = 3000, 500
	db := openTemp(t, Options{Durability: Buffered})
	load(t, db, sequentialKey, 0, keys, size)
	settle(t, db)
	must(t, db.DeleteRange(nil, sequentialKey(keys*28/100)))
	if s := settle(t, db); s.TableBytes < keys*size {
		t.Fatal("the first range got the table rewritten")
	}
	must(t, db.DeleteRange(sequentialKey(keys*72/100), nil))
	wantDiskAtRest(t, db, keys*size/2)
}

func TestWaitIdleWeighsADeletionAgainstTablesThatWereStillToCome(t *testing.T) {
	fsys := simfs.New()
	opts := small()
	opts.fs = fsys
	db := openAt(t, simDir, opts)
	flush := newGate(t, fsys, simfs.Write, manifest.TableExt)
	load(t, db, sequentialKey, 0, 3500, 100) // two memtables and a little
	must(t, db.DeletePrefix([]byte("seq/")))
	idle := inBackground(func() error { return db.WaitIdle(t.Context()) })
	for waiting := false; !waiting; runtime.Gosched() {
		db.mu.Lock()
		waiting = db.settling > 0
		db.mu.Unlock()
	}
	flush.open()
	must(t, <-idle)
	if s := db.Stats(); s.TableBytes > 0 {
		t.Errorf("the tables still hold %d bytes", s.TableBytes)
	}
}
