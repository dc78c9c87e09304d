package engine

import (
	"bytes"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

func TestRepairNeedsRoomForOneCopyOfLargeValues(t *testing.T) {
	const keys, size = 40, 64 << 10
	for name, c := range map[string]struct {
		value   func(i int) []byte
		flushed bool
	}{
		"compressed, in the log": {func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }, false},
		"in tables":              {func(i int) []byte { return valueOf(i, size) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			fsys := simfs.New()
			db := openAt(t, simDir, Options{fs: fsys, Durability: Written, CacheBytes: 1, MemtableBytes: 1 << 20})
			for i := range keys {
				must(t, db.Put(sequentialKey(i), c.value(i)))
				must(t, db.Put(randomKey(i), valueOf(i, 10)))
			}
			if c.flushed {
				must(t, db.Flush())
			}
			fsys = fsys.Kill()
			original := fsys.Used()
			var peak atomic.Int64
			fsys.SetHook(func(op simfs.Op, _ string) error {
				if op == simfs.Remove {
					peak.Store(max(peak.Load(), fsys.Used()-original))
				}
				return nil
			})
			db, report := repaired(t, fsys)
			// Until the log is flushed, its values are there twice.
			limit := original * 5 / 4
			if !c.flushed {
				limit += original
			}
			if peak.Load() > limit || report.Keys != 2*keys || len(report.Suspect) > 0 {
				t.Errorf("a store of %d bytes took %d to repair; the report is %+v", original, peak.Load(), report)
			}
			for i := range keys {
				wantValue(t, db, sequentialKey(i), c.value(i))
				wantValue(t, db, randomKey(i), valueOf(i, 10))
			}
		})
	}
}

func TestVerifyAndRepairDoWithoutAManifestThatCannotBeOpened(t *testing.T) {
	fsys, _, _ := storeOfOneTable(t)
	path := filepath.Join(simDir, manifest.Name)
	fsys.SetHook(func(op simfs.Op, at string) error {
		if op == simfs.Open && at == path {
			return syscall.EIO
		}
		return nil
	})
	_, err := Open(simDir, &Options{fs: fsys})
	wantError(t, err, syscall.EIO)
	found, err := verifyDir(t.Context(), fsys, simDir)
	if wantError(t, err, ErrCorrupt); found.Tables != 1 || found.Damage[0].File != path {
		t.Errorf("the report is %+v", found)
	}
	if _, report := repaired(t, fsys); report.Keys != repairKeys {
		t.Errorf("the report is %+v", report)
	}
}

func TestOldManifestThatIsPutBackLosesNoWrites(t *testing.T) {
	for name, c := range map[string]struct {
		closed, closedLater bool
		valueSize           int
	}{
		"of a closed store":               {true, false, 10},
		"of a closed store, large values": {true, false, 5000},
		"of an open store":                {false, false, 10},
		"of an open store, closed since":  {false, true, 5000},
	} {
		t.Run(name, func(t *testing.T) {
			fsys, path := simfs.New(), filepath.Join(simDir, manifest.Name)
			opts := Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20}
			db := openAt(t, simDir, opts)
			load(t, db, sequentialKey, 0, 5, c.valueSize)
			if c.closed {
				must(t, db.Close())
			}
			old := bytes.Clone(fsys.Files(simDir)[manifest.Name])
			_ = db.Close() // if it is still open
			db = openAt(t, simDir, opts)
			load(t, db, sequentialKey, 5, 10, c.valueSize)
			if c.closedLater {
				must(t, db.Close())
			}
			fsys = fsys.Kill()
			fsys.Place(path, old, true)

			db, err := Open(simDir, &Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
			if err == nil {
				must(t, db.Close())
			}
			wantError(t, err, ErrCorrupt)
			db, _ = repaired(t, fsys)
			for i := range 10 {
				wantValue(t, db, sequentialKey(i), valueOf(i, c.valueSize))
			}
		})
	}
}

// The first table of a flush has the stamp of all its writes, and holds only some.
func TestRepairWithoutManifestKeepsTheLogOfAnUnfinishedFlush(t *testing.T) {
	const keys = 3000
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Written, CacheBytes: 1, MemtableBytes: 1 << 20})
	holdCompaction(db)
	load(t, db, sequentialKey, 0, keys, 1)
	must(t, db.Flush())
	for i := range keys - 10 { // so many tombstones end a table
		must(t, db.Delete(sequentialKey(i)))
	}
	load(t, db, sequentialKey, keys-10, keys, 20)
	var left atomic.Pointer[simfs.FS]
	var tables atomic.Int32
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op == simfs.Create && filepath.Ext(path) == manifest.TableExt && tables.Add(1) == 2 {
			left.Store(fsys.Kill())
		}
		return nil
	})
	must(t, db.Flush())
	if left.Load() == nil {
		t.Fatal("the flush wrote one table")
	}
	must(t, left.Load().Remove(filepath.Join(simDir, manifest.Name)))
	db, _ = repaired(t, left.Load())
	for i := keys - 10; i < keys; i++ {
		wantValue(t, db, sequentialKey(i), valueOf(i, 20))
	}
}

func TestRepairWithoutManifestPutsNoFlushedLogAboveAnIngest(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
	holdCompaction(db)
	must(t, db.Put([]byte("a"), []byte("logged")))
	log := filesWithExt(fsys, manifest.LogExt)[0]
	data := bytes.Clone(fsys.Files(simDir)[filepath.Base(log)])
	ingestOne(t, db, fsys, "a", "ingested", true)
	fsys = fsys.Kill()
	fsys.Place(log, data, true)
	must(t, fsys.Remove(filepath.Join(simDir, manifest.Name)))
	db, _ = repaired(t, fsys)
	wantValue(t, db, []byte("a"), []byte("ingested"))
}
