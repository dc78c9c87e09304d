package engine

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

// These are the short stories behind rules that the simulations check at random.

func ingestOne(t *testing.T, db *DB, fsys *simfs.FS, key, value string, synced bool) {
	t.Helper()
	fsys.Place("/source", tableOf(t, entry.Entry{Kind: entry.Put, Key: []byte(key), Value: []byte(value)}), synced)
	must(t, db.Ingest(t.Context(), []string{"/source"}))
}

// afterPowerCuts checks the store that each of many power cuts leaves.
func afterPowerCuts(t *testing.T, fsys *simfs.FS, check func(db *DB)) {
	t.Helper()
	r := rand.New(rand.NewPCG(1, 1))
	for range 50 {
		db := openAt(t, simDir, Options{fs: fsys.PowerCut(r, false), CacheBytes: 1, MemtableBytes: 1})
		check(db)
		must(t, db.Close())
	}
}

func TestSyncBeforeIngestLeavesLogThatReplays(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Written})
	must(t, errors.Join(db.Put([]byte("a"), nil), db.Flush(), db.Sync()))
	ingestOne(t, db, fsys, "b", "1", true)
	must(t, errors.Join(db.Put([]byte("c"), []byte("2")), db.Sync()))
	afterPowerCuts(t, fsys, func(db *DB) { wantValue(t, db, []byte("c"), []byte("2")) })
}

func TestIngestedTableIsDurableThoughItsSourceWasNot(t *testing.T) {
	fsys := simfs.New()
	ingestOne(t, openAt(t, simDir, Options{fs: fsys}), fsys, "a", "1", false)
	afterPowerCuts(t, fsys, func(db *DB) { wantValue(t, db, []byte("a"), []byte("1")) })
}

func TestReaderFromBeforeIngestSeesNothingAfterIt(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	// A reader takes its view, and only then the sequence number to read at.
	l, err := db.lease()
	must(t, err)
	defer l.release()
	before := l.latest()
	ingestOne(t, db, fsys, "a", "1", true)
	must(t, db.Put([]byte("b"), nil))
	if l.latest() != before {
		t.Errorf("a view without the ingested table reads up to write %d, not %d", l.latest(), before)
	}
}

func TestStoreIsDurableInDirectoriesThatWereNot(t *testing.T) {
	fsys := simfs.New()
	must(t, errors.Join(fsys.Mkdir(filepath.Dir(simDir)), fsys.Mkdir(simDir)))
	must(t, openAt(t, simDir, Options{fs: fsys}).Put([]byte("a"), []byte("1")))
	afterPowerCuts(t, fsys, func(db *DB) { wantValue(t, db, []byte("a"), []byte("1")) })
}

func TestScratchFilesOfToolsDoNotMakeDirectoryForeign(t *testing.T) {
	fsys := simfs.New()
	must(t, errors.Join(fsys.Mkdir("/db"), fsys.Mkdir("/db/.tamis-import-1")))
	openAt(t, "/db", Options{fs: fsys})
}

func TestSyncWithNothingNewDoesNoIO(t *testing.T) {
	for _, d := range []Durability{Synced, Written, Buffered} {
		fsys := simfs.New()
		db := openAt(t, simDir, Options{fs: fsys, Durability: d})
		must(t, errors.Join(db.Put([]byte("a"), nil), db.Sync()))
		fsys.SetHook(func(_ simfs.Op, path string) error {
			if filepath.Ext(path) == manifest.LogExt {
				return syscall.EIO
			}
			return nil
		})
		must(t, db.Sync())
		fsys.SetHook(nil)
	}
}

func TestReadsGoOnWhenProcessRunsOutOfDescriptors(t *testing.T) {
	fsys := simfs.New()
	opts := Options{fs: fsys, MemtableBytes: 4 << 10, CacheBytes: 1, MaxOpenFiles: 3}
	db := openAt(t, simDir, opts)
	load(t, db, sequentialKey, 0, 400, 100)
	if tables := settle(t, db).Tables; tables < 6 {
		t.Fatalf("only %d tables", tables)
	}
	opts.ReadOnly = true
	db = reopen(t, db, opts)
	must(t, db.WaitIdle(t.Context()))
	limit := fsys.Handles() - 1 // the rest of the program has taken more than there is
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Open && fsys.Handles() >= limit {
			return fmt.Errorf("no descriptor is free: %w", syscall.EMFILE)
		}
		return nil
	})
	for i := range 400 {
		wantValue(t, db, sequentialKey(i), valueOf(i, 100))
	}
}

func TestWritesFailRatherThanHangBehindDamagedTable(t *testing.T) {
	fsys, path, data := storeOfOneTable(t)
	data[100]++
	fsys.Place(path, data, true)
	db := openAt(t, simDir, Options{fs: fsys, MemtableBytes: 16 << 10, CacheBytes: 1, LargeValueBytes: -1})
	// Every run overlaps the damaged block, so no merge into it can succeed.
	var err error
	written := 0
	for ; err == nil && written < 10_000; written++ {
		err = errors.Join(db.Put(sequentialKey(0), valueOf(written, 8<<10)), db.Put(append(sequentialKey(1), randomKey(written)...), valueOf(written, 4<<10)))
	}
	wantError(t, err, ErrCorrupt)
	wantValue(t, db, sequentialKey(repairKeys-1), valueOf(repairKeys-1, repairValueSize))
	must(t, db.Close())
}

func TestOlderManifestIsRefusedAndCostsNoTable(t *testing.T) {
	fsys := simfs.New()
	opts := Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20}
	var older []byte
	for _, key := range []string{"a", "b"} {
		older = fsys.Files(simDir)[manifest.Name]
		db := openAt(t, simDir, opts)
		holdCompaction(db)
		must(t, errors.Join(db.Put([]byte(key), []byte(key)), db.Close()))
	}
	fsys.Place(filepath.Join(simDir, manifest.Name), older, true)
	_, err := Open(simDir, &opts)
	wantError(t, err, ErrCorrupt)
	db, _ := repaired(t, fsys)
	wantValue(t, db, []byte("b"), []byte("b"))
}

func TestOverwritesOfALongKeyKeepTheLogsSmall(t *testing.T) {
	fsys := simfs.New()
	opts := Options{fs: fsys, Durability: Written, MemtableBytes: 64 << 10}
	db := openAt(t, simDir, opts)
	for range 2000 {
		must(t, db.Put(make([]byte, 4096), nil))
	}
	if s := db.Stats(); s.LogBytes > (s.Flushes+maxMemtables)*opts.MemtableBytes {
		t.Errorf("%d bytes of log, and only %d flushes", s.LogBytes, s.Flushes)
	}
}

func TestFailedLogIsNeverSyncedAgain(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	must(t, db.Put([]byte("a"), nil))
	failed := manifest.Path(simDir, db.writer.memtable.log.Number, manifest.LogExt)
	fsys.SetHook(func(op simfs.Op, path string) error {
		if path == failed && (op == simfs.Write || op == simfs.Sync) {
			return syscall.EIO
		}
		return nil
	})
	wantError(t, db.Put([]byte("b"), nil), syscall.EIO)
	must(t, db.Put([]byte("c"), nil))
	wantValue(t, db, []byte("c"), nil)

	// Only a sync fails here, and it would succeed the second time.
	var syncs atomic.Int64
	failed = manifest.Path(simDir, db.writer.memtable.log.Number, manifest.LogExt)
	fsys.SetHook(func(op simfs.Op, path string) error {
		if path == failed && op == simfs.Sync && syncs.Add(1) == 1 {
			return syscall.EIO
		}
		return nil
	})
	wantError(t, db.Put([]byte("d"), nil), syscall.EIO)
	must(t, errors.Join(db.Sync(), db.Put([]byte("e"), nil), db.Close()))
	if syncs.Load() != 1 {
		t.Errorf("the log was synced %d times", syncs.Load())
	}
}

func TestRetriesAfterAnUncertainManifestLeaveNoFiles(t *testing.T) {
	for _, failing := range [][]simfs.Op{{simfs.SyncDir, simfs.Write}, {simfs.SyncDir}, {simfs.Rename}} {
		fsys := simfs.New()
		db := openAt(t, simDir, Options{fs: fsys})
		must(t, db.Put([]byte("a"), []byte("1")))
		var renamed atomic.Bool
		fsys.SetHook(func(op simfs.Op, _ string) error {
			if op == simfs.Rename {
				renamed.Store(true)
			}
			if renamed.Load() && slices.Contains(failing, op) {
				return syscall.ENOSPC
			}
			return nil
		})
		for range 20 {
			wantError(t, db.Flush(), syscall.ENOSPC)
		}
		db.emptyTrash()
		names, err := fsys.List(simDir)
		must(t, err)
		// The table that the new manifest names stays, and a retry may be under way.
		if tables := slices.DeleteFunc(names, func(name string) bool { return filepath.Ext(name) != manifest.TableExt }); len(tables) > 3 {
			t.Errorf("with %v failing: %q", failing, tables)
		}
		afterPowerCuts(t, fsys, func(db *DB) { wantValue(t, db, []byte("a"), []byte("1")) })
		fsys.SetHook(nil)
	}
}

func TestBriefOpeningsDoNotPileUpRuns(t *testing.T) {
	fsys := simfs.New()
	opts := Options{fs: fsys, Durability: Buffered}
	// With merges held off, each Close adds a run, as it does when it cuts one short.
	for i := range maxRuns + 10 {
		db := openAt(t, simDir, opts)
		db.mu.Lock()
		db.reserved = math.MaxUint64
		runs := len(db.tree.Runs)
		db.mu.Unlock()
		if runs >= maxRuns {
			t.Fatalf("opened with %d runs", runs)
		}
		load(t, db, randomKey, 3000*i, 3000*(i+1), 0)
		must(t, db.Close())
	}
}
