package engine

import (
	"bytes"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

func TestOpenAndOneLookupWaitForOneTable(t *testing.T) {
	fsys, opts := simfs.New(), small()
	opts.fs, opts.MemtableBytes = fsys, 32<<10
	db := openAt(t, simDir, opts)
	load(t, db, sequentialKey, 0, 20_000, 50)
	settle(t, db)
	tables := db.tree.Tables()
	last := tables[len(tables)-1].Path
	must(t, db.Close())

	// Every other table is out of reach until the lookup has returned.
	reachable := make(chan struct{})
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op == simfs.Read && filepath.Ext(path) == manifest.TableExt && path != last {
			<-reachable
		}
		return nil
	})
	db = openAt(t, simDir, opts)
	wantValue(t, db, sequentialKey(19_999), valueOf(19_999, 50))
	early := db.Stats()
	close(reachable)

	must(t, db.WaitIdle(t.Context()))
	var reads atomic.Int64
	fsys.SetHook(func(simfs.Op, string) error { reads.Add(1); return nil })
	for i := range 2000 {
		wantAbsent(t, db, append(sequentialKey(10*i), 0))
	}
	s := db.Stats()
	if len(tables) < 20 || reads.Load() > s.FalsePositives {
		t.Errorf("with %d tables, misses made %d calls for %d false positives", len(tables), reads.Load(), s.FalsePositives)
	}
	if early.TableEntries != s.TableEntries || early.FilterMemoryBytes != s.FilterMemoryBytes || early.ExpectedReadsPerMiss != s.ExpectedReadsPerMiss {
		t.Errorf("before the tables were loaded, Stats gave %+v, and then %+v", early, s)
	}
}

// Readers of every sort race with the background to load the tables, and one read fails.
func TestFailedLoadOfATableIsAnErrorOnceAndNeverAMiss(t *testing.T) {
	const keys = 600
	opts := Options{fs: simfs.New(), Durability: Buffered, MemtableBytes: 32 << 10, CacheBytes: 64 << 10}
	opts.Filter.RangeBitsPerKey, opts.Filter.Prefix.Length = 12, 11
	fsys, db := opts.fs.(*simfs.FS), openAt(t, simDir, opts)
	load(t, db, sequentialKey, 0, keys, 50)
	settle(t, db)
	must(t, db.Close())
	first := func(db *DB, o IterOptions) (bool, error) {
		it, err := db.NewIterator(&o)
		if err != nil {
			return false, err
		}
		return it.First(), it.Close()
	}
	finders := []func(db *DB, key []byte) (bool, error){
		(*DB).Has,
		func(db *DB, key []byte) (bool, error) {
			found, err := db.HasMany([][]byte{key})
			return err == nil && found[0], err
		},
		func(db *DB, key []byte) (bool, error) { return first(db, IterOptions{Prefix: key}) },
		func(db *DB, key []byte) (bool, error) {
			db.Stats()
			return first(db, IterOptions{Lower: key, Upper: append(bytes.Clone(key), 0)})
		},
	}
	opts.ReadOnly = true
	for skip := range int64(30) {
		failOnce(fsys, simfs.Read, manifest.TableExt, skip)
		db := openAt(t, simDir, opts)
		var failures atomic.Int64
		var running sync.WaitGroup
		for _, find := range finders {
			running.Go(func() {
				for i := 0; i < keys; i += 37 {
					if found, err := find(db, sequentialKey(i)); errors.Is(err, syscall.EIO) {
						failures.Add(1)
					} else if err != nil || !found {
						t.Errorf("with read %d failing, key %d gives %t, %v", skip, i, found, err)
					}
				}
			})
		}
		running.Wait()
		if must(t, db.Close()); failures.Load() > 1 {
			t.Errorf("the failure of read %d failed %d calls", skip, failures.Load())
		}
	}
}
