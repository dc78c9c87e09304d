package engine

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/sstable"
)

const volumeBytes = 2 << 20

func openOnVolume(t *testing.T, memtableBytes int64) (*DB, *simfs.FS, Options) {
	fsys := simfs.New()
	fsys.SetCapacity(volumeBytes)
	opts := Options{fs: fsys, Durability: Buffered, MemtableBytes: memtableBytes}
	return openAt(t, simDir, opts), fsys, opts
}

// fill puts keys from this one on until the volume is full, and returns the next.
func fill(t *testing.T, db *DB, next, valueSize int) int {
	t.Helper()
	for ; ; next++ {
		if err := db.Put(randomKey(next), valueOf(next, valueSize)); err != nil {
			// It is the store that refuses, before the volume has to.
			if wantError(t, err, syscall.ENOSPC); db.Stats().BackgroundErrors > 0 {
				t.Errorf("%d writes to the volume failed; the put: %v", db.Stats().BackgroundErrors, err)
			}
			return next
		}
	}
}

func TestStoreDeletesItsWayOutOfAFullVolume(t *testing.T) {
	deleteFirst := func(db *DB, count int) (err error) {
		for i := 0; i < count && err == nil; i++ {
			err = db.Delete(randomKey(i))
		}
		return err
	}
	ways := []struct {
		name   string
		remove func(db *DB, keys int) error
	}{
		{"one range", func(db *DB, _ int) error { return db.DeleteRange(nil, []byte{0xc0}) }},
		{"all keys", deleteFirst},
		{"most keys", func(db *DB, keys int) error { return deleteFirst(db, keys*2/3) }},
	}
	for i, c := range []struct {
		valueSize     int
		memtableBytes int64
	}{{4, 64 << 10}, {200, 32 << 10}, {200, 256 << 10}, {10_000, 32 << 10}, {10_000, 256 << 10}} {
		for j, way := range ways {
			restart := []string{"open", "reopened", "killed"}[(i+j)%3]
			t.Run(fmt.Sprint(c, " ", way.name, " ", restart), func(t *testing.T) {
				db, fsys, opts := openOnVolume(t, c.memtableBytes)
				keys := fill(t, db, 0, c.valueSize)
				if used := fsys.Used(); used < volumeBytes/2 {
					t.Errorf("puts were refused with %d bytes in use", used)
				}
				switch restart {
				case "reopened":
					db = reopen(t, db, opts)
				case "killed":
					opts.fs = fsys.Kill()
					db = openAt(t, simDir, opts)
				}
				must(t, way.remove(db, keys))
				if added := fill(t, db, keys, c.valueSize) - keys; added < keys/3 {
					t.Errorf("the store took %d keys, and only %d more after the deletes", keys, added)
				}
				wantValue(t, db, randomKey(keys), valueOf(keys, c.valueSize))
				must(t, db.Close())
			})
		}
	}
}

func TestStoreRecoversFromACrashAtAnyFillOfItsVolume(t *testing.T) {
	db, fsys, opts := openOnVolume(t, 256<<10)
	for i := 0; db.Put(randomKey(i), valueOf(i, 50_000)) == nil; i++ {
		opts.fs = fsys.Kill()
		recovered := openAt(t, simDir, opts)
		wantValue(t, recovered, randomKey(i), valueOf(i, 50_000))
		must(t, recovered.Close())
	}
}

func TestRecoveryFirstDeletesWhatAMergeHasLeft(t *testing.T) {
	db, fsys, opts := openOnVolume(t, 64<<10)
	must(t, errors.Join(db.Put([]byte("key"), []byte("value")), db.Sync()))
	left := fsys.Kill()
	left.Place(manifest.Path(simDir, 1000, manifest.TableExt), make([]byte, volumeBytes-left.Used()), true)
	opts.fs = left
	wantValue(t, openAt(t, simDir, opts), []byte("key"), []byte("value"))
}

func TestCompactFailsRatherThanHangsWhenNoMergeFits(t *testing.T) {
	const runs, keysEach = slowRuns + 1, 200
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered, MemtableBytes: 64 << 10})
	holdCompaction(db)
	for i := range runs {
		load(t, db, randomKey, i*keysEach, (i+1)*keysEach, 100)
		must(t, db.Flush())
	}
	db.emptyTrash()
	fsys.SetCapacity(fsys.Used() + 10<<10) // something else has taken the rest
	db.unreserve()
	wantError(t, db.Compact(t.Context(), nil, nil), syscall.ENOSPC)
	fsys.SetCapacity(0)
	must(t, db.Compact(t.Context(), nil, nil))
}

// A move takes no room, so a job that begins with one is chosen however full the volume.
func TestJobStopsAfterItsMovesIfItsMergeDoesNotFit(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, MemtableBytes: 64 << 10})
	holdCompaction(db)
	everyOtherKey := func(from int) string {
		var entries []entry.Entry
		for i := from; i < from+2000; i += 2 {
			entries = append(entries, entry.Entry{Kind: entry.Put, Key: sequentialKey(i), Value: valueOf(i, 100)})
		}
		path := fmt.Sprint("/source", from)
		fsys.Place(path, tableOf(t, entries...), true)
		return path
	}
	must(t, db.Ingest(t.Context(), []string{everyOtherKey(0)}))
	must(t, db.Ingest(t.Context(), []string{everyOtherKey(1), everyOtherKey(5000)}))
	fsys.SetCapacity(fsys.Used() + 100<<10)
	db.unreserve()
	must(t, db.WaitIdle(t.Context()))
	if s := db.Stats(); s.Compactions != 1 || s.CompactionBytes != 0 || s.BackgroundErrors != 0 {
		t.Errorf("%d jobs wrote %d bytes, and %d failed; want one that only moves", s.Compactions, s.CompactionBytes, s.BackgroundErrors)
	}
}

// While an iterator keeps the old tables, each rewrite takes room and gives none back.
func TestRewritesDoNotFillTheVolumeBehindAnOpenIterator(t *testing.T) {
	db, _, _ := openOnVolume(t, 32<<10)
	keys := fill(t, db, 0, 200)
	it, err := db.NewIterator(nil)
	must(t, err)
	for i := 0; i < 256; i += 2 {
		must(t, db.DeletePrefix([]byte{byte(i)}))
	}
	settle(t, db)
	must(t, it.Close())
	if added := fill(t, db, keys, 200) - keys; added < keys/4 {
		t.Errorf("the store took %d keys, and only %d more after half were deleted", keys, added)
	}
}

func TestCollectionEndsIfItsRoomHasGoneWhileItWaited(t *testing.T) {
	const keys = 100
	db := openTemp(t, Options{Durability: Buffered, MemtableBytes: 256 << 10})
	for i := range keys {
		must(t, db.Put(randomKey(i), valueOf(i, 10_000)))
	}
	must(t, db.Flush())
	for i := 0; i < keys; i += 10 { // too little garbage for the store to collect by itself
		must(t, db.Delete(randomKey(i)))
	}
	must(t, errors.Join(db.Flush(), db.WaitIdle(t.Context())))
	job := db.compactor.Collect(db.view.Load().tree, 1<<30, func(uint64) bool { return false })
	if job == nil {
		t.Fatal("there is nothing to collect")
	}
	if written := stepWithin(t, db, job, 1); written > 0 {
		t.Errorf("it wrote %d bytes with one free", written)
	}
}

func TestMergesLeaveRoomForAWriteLargerThanAnyAllowance(t *testing.T) {
	const capacity, size = 100 << 20, 4 * maxAllowance
	fsys := simfs.New()
	fsys.SetCapacity(capacity)
	db := openAt(t, simDir, Options{fs: fsys, Compression: sstable.NoCompression})
	var ops operations
	must(t, ops.put(db, nil, make([]byte, size), 0))
	db.writer.mu.Lock()
	defer db.writer.mu.Unlock()
	must(t, db.findSpace(&ops))
	if offered := db.room().forMerges(); offered > capacity-2*size {
		t.Errorf("merges may take %d of %d bytes, beside a write of %d", offered, capacity, size)
	}
}

func TestMergesGetTheRoomBackAfterAVeryLargeWrite(t *testing.T) {
	const size = 3 * maxAllowance
	fsys := simfs.New()
	fsys.SetCapacity(5 * size)
	db := openAt(t, simDir, Options{fs: fsys, Compression: sstable.NoCompression})
	must(t, db.Put(nil, make([]byte, size)))
	settle(t, db)
	if r := db.room(); r.forMerges() < r.free-2*size {
		t.Errorf("merges may take %d of %d free bytes, though nothing is being written", r.forMerges(), r.free)
	}
}

func TestRefusedWriteLeavesNoLargerAllowanceThanMergesKnowOf(t *testing.T) {
	db, _, _ := openOnVolume(t, 64<<10)
	wantError(t, db.Put(nil, valueOf(0, volumeBytes)), syscall.ENOSPC)
	if puts, granted := db.writer.allowance.puts, db.room().granted; puts > granted {
		t.Errorf("puts may take %d bytes, and merges leave room for %d", puts, granted)
	}
}

// stepWithin runs the next step of a job as if so many bytes were free.
func stepWithin(t *testing.T, db *DB, job *compactor.Job, free int64) (written int64) {
	t.Helper()
	l, err := db.lease()
	must(t, err)
	defer l.release()
	edit, err := db.compactor.Step(t.Context(), job, l.tree, db.horizon(l.tree.FlushedSeq, l.tree.Deleted), func() int64 { return free })
	if must(t, err); edit == nil {
		return 0
	}
	defer edit.Release()
	_, written = edit.NewFiles()
	must(t, db.install(change{Edit: edit}))
	return written
}

func TestCollectionNeedsNoRoomForWhatItHasCopied(t *testing.T) {
	const keys, size = 2000, 200
	db := openTemp(t, Options{Durability: Buffered, MemtableBytes: 32 << 10, LargeValueBytes: size})
	holdCompaction(db)
	load(t, db, randomKey, 0, keys, size) // the keys in the value files are garbage
	must(t, db.Flush())
	job := db.compactor.Collect(db.view.Load().tree, 1<<30, func(uint64) bool { return false })
	steps := 0
	for free := int64(keys * size * 3 / 2); ; steps++ {
		written := stepWithin(t, db, job, free)
		if free -= written; written == 0 {
			break
		}
	}
	if steps < 2 || stepWithin(t, db, job, 1<<30) > 0 {
		t.Errorf("it stopped after %d steps, with room for the rest", steps)
	}
}

func TestNewFiltersWaitIfTheirRoomHasGone(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Filter: FilterOptions{RangeBitsPerKey: 12}})
	holdCompaction(db)
	ingestSequential(t, db, fsys, 100, 1, 100)
	picker, tree := compactor.Compactor{Filters: db.compactor.Filters, MemtableBytes: 1 << 20, LargeValueBytes: 1 << 20}, db.view.Load().tree
	s := compactor.Situation{Horizon: *db.horizon(tree.FlushedSeq, tree.Deleted), Busy: func(uint64) bool { return false }}
	s.Calm = true
	job, err := picker.Pick(tree, &s)
	if must(t, err); job == nil || job.Reason != "missing filter" {
		t.Fatalf("the job is %+v", job)
	}
	if written := stepWithin(t, db, job, 1); written > 0 {
		t.Errorf("it wrote %d bytes with one free", written)
	}
}

func TestIngestLeavesTheRoomThatDeletesNeed(t *testing.T) {
	db, fsys, _ := openOnVolume(t, 64<<10)
	load(t, db, randomKey, 0, 3000, 200)
	settle(t, db)
	fsys.Place("/source", tableOf(t, entry.Entry{Kind: entry.Put, Key: sequentialKey(0), Value: valueOf(0, 500_000)}), true)
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Link {
			return syscall.EXDEV
		}
		return nil
	})
	before := fsys.Used()
	fsys.SetCapacity(before + 520_000) // the copy itself fits
	wantError(t, db.Ingest(t.Context(), []string{"/source"}), syscall.ENOSPC)
	wantAbsent(t, db, sequentialKey(0))
	if must(t, db.WaitIdle(t.Context())); fsys.Used() != before {
		t.Errorf("the refused ingest left %d bytes", fsys.Used()-before)
	}
	fsys.SetCapacity(before + 2*520_000 + db.room().kept()) // and so would a rewrite of it
	must(t, db.Ingest(t.Context(), []string{"/source"}))
}
