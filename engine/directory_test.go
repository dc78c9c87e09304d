package engine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/sstable"
)

// wantLoaded checks the keys that load has put with sequentialKey and 100 bytes.
func wantLoaded(t *testing.T, db *DB, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		wantValue(t, db, sequentialKey(i), valueOf(i, 100))
	}
}

func TestOldHandleLeavesNewStoreAtItsPathAlone(t *testing.T) {
	if runtime.GOOS == "windows" || runtime.GOARCH == "wasm" {
		t.Skip("the system cannot follow a directory that moves")
	}
	for _, removed := range []bool{false, true} {
		dir := filepath.Join(t.TempDir(), "db")
		old, err := Open(dir, &Options{fs: unsyncedFS{}, MaxOpenFiles: 1})
		must(t, err)
		for i := range 5 {
			load(t, old, sequentialKey, i, i+1, 100)
			settle(t, old)
		}
		if removed {
			must(t, os.RemoveAll(dir))
		} else {
			must(t, os.Rename(dir, dir+".old"))
		}
		fresh := openAt(t, dir, small())
		load(t, fresh, sequentialKey, 1000, 2000, 100)
		must(t, fresh.Close())

		err = errors.Join(old.Put(sequentialKey(5), valueOf(5, 100)), old.Flush(), old.Close())
		if removed {
			wantError(t, err, vfs.ErrRemoved)
		} else {
			must(t, err)
			wantLoaded(t, openAt(t, dir+".old", small()), 0, 6)
		}
		fresh = openAt(t, dir, small())
		wantLoaded(t, fresh, 1000, 2000)
		wantAbsent(t, fresh, sequentialKey(5))
	}
}

func TestFreshVolumeCountsAsEmpty(t *testing.T) {
	fsys := simfs.New()
	for _, dir := range []string{"/store", "/checkpoint"} {
		for _, name := range []string{".snapshot", ".zfs", ".fseventsd", ".Trash-1000", "lost+found", "System Volume Information"} {
			must(t, vfs.MkdirAll(fsys, filepath.Join(dir, name)))
		}
	}
	db := openAt(t, "/store", Options{fs: fsys})
	load(t, db, sequentialKey, 0, 10, 100)
	must(t, db.Checkpoint("/checkpoint"))
	wantLoaded(t, openAt(t, "/checkpoint", Options{fs: fsys}), 0, 10)
}

func TestStoreFlushesWithDescriptorsOfAnotherStoresTables(t *testing.T) {
	fsys := simfs.New()
	opts := Options{fs: fsys, Durability: Buffered, MemtableBytes: 128 << 10, CacheBytes: 1}
	idle, busy := openAt(t, "/idle", opts), openAt(t, "/busy", opts)
	load(t, idle, sequentialKey, 0, 15_000, 100)
	settle(t, idle)
	wantLoaded(t, idle, 0, 15_000)
	held, limit := idle.Stats().OpenFiles, fsys.Handles()
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if (op == simfs.Open || op == simfs.Create) && fsys.Handles() >= limit {
			return syscall.EMFILE
		}
		return nil
	})
	load(t, busy, sequentialKey, 0, 5000, 100)
	settle(t, busy)
	if left := idle.Stats().OpenFiles; left >= held {
		t.Errorf("the idle store has %d of its %d tables open", left, held)
	}
	wantLoaded(t, busy, 0, 5000)
	wantLoaded(t, idle, 0, 15_000)
}

func TestStoreWorksUnderWindowsRules(t *testing.T) {
	source := filepath.Join(t.TempDir(), "source")
	w, err := sstable.Create(source, nil)
	must(t, err)
	must(t, errors.Join(w.Put([]byte("ingested"), []byte("value")), w.Close()))
	data, err := os.ReadFile(source)
	must(t, err)

	fsys := simfs.New()
	fsys.ActLikeWindows()
	fsys.Place("/source", data, false)
	opts := Options{fs: fsys, Durability: Buffered, MemtableBytes: 128 << 10}
	db := openAt(t, "/db", opts)
	// A reader of the manifest lets go once it has made a rename fail.
	reader, err := fsys.Open(filepath.Join("/db", manifest.Name))
	must(t, err)
	var renames, links atomic.Int32
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Link {
			links.Add(1)
		}
		if op == simfs.Rename && renames.Add(1) == 2 {
			return reader.Close()
		}
		return nil
	})
	load(t, db, sequentialKey, 0, 10, 100)
	must(t, db.Flush())
	must(t, db.Ingest(t.Context(), []string{"/source"}))
	if links.Load() != 1 { // Ingest links only a source that it could sync
		t.Errorf("Ingest made %d links; want 1", links.Load())
	}
	load(t, db, sequentialKey, 0, 5000, 100)
	must(t, errors.Join(db.Compact(t.Context(), nil, nil), db.Checkpoint("/copy")))
	if failures := db.Stats().BackgroundErrors; failures > 0 {
		t.Errorf("%d flushes or merges failed", failures)
	}
	for _, db := range []*DB{reopen(t, db, opts), openAt(t, "/copy", opts)} {
		wantLoaded(t, db, 0, 5000)
		wantValue(t, db, []byte("ingested"), []byte("value"))
	}
}

func TestRepairJudgesExpiryByTheGivenClock(t *testing.T) {
	past, dir := func() time.Time { return time.Unix(1000, 0) }, t.TempDir()
	db := openAt(t, dir, Options{Clock: past})
	must(t, errors.Join(db.PutWithTTL([]byte("key"), nil, time.Hour), db.Close()))
	for want, opts := range []*RepairOptions{nil, {Clock: past}} {
		report, err := RepairWith(t.Context(), dir, filepath.Join(t.TempDir(), fmt.Sprint(want)), opts)
		if err != nil || report.Keys != int64(want) {
			t.Errorf("Repair kept %d keys, %v; want %d", report.Keys, err, want)
		}
	}
}

func TestStoreInMemoryCheckpointsToARealDirectory(t *testing.T) {
	opts, dir := small(), filepath.Join(t.TempDir(), "copy")
	opts.fs = vfs.NewMemory()
	db := openAt(t, "memory", opts)
	load(t, db, sequentialKey, 0, 5000, 100)
	must(t, db.Checkpoint(dir))
	wantLoaded(t, db, 0, 5000)
	wantLoaded(t, openAt(t, dir, small()), 0, 5000)
}
