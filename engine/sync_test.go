package engine

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

func TestSyncIsSharedAndHoldsUpNoWriter(t *testing.T) {
	const writers = 32
	for _, durability := range []Durability{Written, Buffered} {
		fsys := simfs.New()
		db := openAt(t, simDir, Options{fs: fsys, Durability: durability})
		load(t, db, sequentialKey, 0, 1, 100)
		syncing := newGate(t, fsys, simfs.Sync, ".wal")
		results := []<-chan error{inBackground(db.Sync)}
		<-syncing.reached
		for i := 1; i <= writers; i++ {
			load(t, db, sequentialKey, i, i+1, 100)
			results = append(results, inBackground(db.Sync))
		}
		var syncs atomic.Int64
		fsys.SetHook(func(op simfs.Op, _ string) error {
			if op == simfs.Sync {
				syncs.Add(1)
			}
			return nil
		})
		syncing.open()
		for _, result := range results {
			must(t, <-result)
		}
		if syncs.Load() != 1 {
			t.Errorf("%d calls took %d syncs; want 1", writers, syncs.Load())
		}
		wantLoaded(t, openAt(t, simDir, Options{fs: fsys.PowerCut(rand.New(rand.NewPCG(1, 1)), false)}), 0, writers+1)
	}
}

func TestCallsFailOnceTheDirectoryIsRemoved(t *testing.T) {
	if runtime.GOOS == "windows" || runtime.GOARCH == "wasm" {
		t.Skip("the system cannot remove the directory of an open store, or cannot tell")
	}
	putUntilRefused := func(db *DB) (err error) {
		for i := 0; i < 100_000 && err == nil; i++ { // far more than all memtables hold
			err = db.Put(sequentialKey(i), valueOf(i, 100))
		}
		return err
	}
	for _, durability := range []Durability{Synced, Written, Buffered} {
		for i, call := range []func(*DB) error{putUntilRefused, (*DB).Sync, (*DB).Flush} {
			dir := filepath.Join(t.TempDir(), "db")
			db, err := Open(dir, &Options{fs: unsyncedFS{}, Durability: durability, MemtableBytes: 64 << 10})
			must(t, err)
			must(t, errors.Join(db.Put([]byte("key"), nil), os.RemoveAll(dir)))
			if durability == Synced && i == 0 {
				wantError(t, db.Put([]byte("key"), nil), vfs.ErrRemoved)
			}
			wantError(t, call(db), vfs.ErrRemoved)
			wantError(t, db.Delete([]byte("key")), vfs.ErrRemoved)
			wantError(t, db.Close(), vfs.ErrRemoved)
			if _, err := os.Stat(dir); !os.IsNotExist(err) {
				t.Errorf("the directory is back: %v", err)
			}
		}
	}
}

func TestSecondCloseReturnsOnlyOnceTheStoreIsClosed(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered})
	load(t, db, sequentialKey, 0, 10, 100)
	flushing := newGate(t, fsys, simfs.Create, ".table")
	first := inBackground(db.Close)
	<-flushing.reached
	var handles int
	second := inBackground(func() error {
		err := db.Close()
		handles = fsys.Handles()
		return err
	})
	for range 1000 { // a Close that does not wait would be over by now
		runtime.Gosched()
	}
	flushing.open()
	if wantError(t, <-second, ErrClosed); handles > 0 {
		t.Errorf("it returned with %d files open", handles)
	}
	must(t, <-first)
}

func TestSyncWorksAtOnceAfterAFlushFailedToSyncLargeValues(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered})
	load(t, db, sequentialKey, 0, 3, 10_000)
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Sync {
			return syscall.EIO
		}
		return nil
	})
	wantError(t, db.Flush(), syscall.EIO)
	fsys.SetHook(nil)
	must(t, db.Sync())
	if flushes := db.Stats().Flushes; flushes == 0 {
		t.Error("Sync trusted a file whose sync had failed")
	}
}

// Some file systems forget the pages that they failed to write.
func TestNoCallPromisesLargeValuesThatAFailedSyncHasLost(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Written})
	load(t, db, sequentialKey, 0, 3, 10_000)
	var failed atomic.Bool
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op != simfs.Sync || failed.Swap(true) {
			return nil
		}
		fsys.Place(path, make([]byte, len(fsys.Files(simDir)[filepath.Base(path)])), true)
		return syscall.EIO
	})
	wantError(t, db.Flush(), ErrCorrupt)
	wantError(t, db.Sync(), ErrCorrupt)
	fsys.Place("/source", tableOf(t, entry.Entry{Kind: entry.Put, Key: sequentialKey(9)}), true)
	wantError(t, db.Ingest(t.Context(), []string{"/source"}), ErrCorrupt)
	wantAbsent(t, db, sequentialKey(9))
	load(t, db, sequentialKey, 3, 4, 10_000)
	wantError(t, db.Close(), ErrCorrupt)

	db = openAt(t, simDir, Options{fs: fsys})
	wantValue(t, db, sequentialKey(3), valueOf(3, 10_000))
	must(t, db.Sync())
}

func TestBufferedWritesReachAFileThoughALaterWriteBreaksTheLog(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered})
	db.writer.timerSet = true // the test stands in for the timer
	load(t, db, sequentialKey, 0, 3, 100)
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Write {
			return syscall.EIO
		}
		return nil
	})
	wantError(t, db.Put(sequentialKey(3), valueOf(3, 10_000)), syscall.EIO)
	fsys.SetHook(nil)
	db.flushLogLate()
	must(t, db.WaitIdle(t.Context()))
	wantLoaded(t, openAt(t, simDir, Options{fs: fsys.Kill()}), 0, 3)
}
