package engine

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

var liveVerifies = flag.Int("verify.runs", 0, "how many times Verify runs beside a writer")

func TestVerifyTakesNoWorkOfAWriterForDamage(t *testing.T) {
	const perStore = 20
	var allSteps, entries atomic.Int64 // a single store may stay empty
	runs, _ := eachSeed(t, "verify.runs", sized(*liveVerifies, 200, 40), func(t *testing.T, seed int) int {
		w, o := newBusyWriter(t, seed), &outsider{t: t}
		if seed%3 == 2 {
			w.failSometimes()
		}
		if seed%2 == 1 { // it cannot keep the files open
			o.descriptors.Limit = func() int { return 8 }
		}
		steps := w.interrupt(o, pick(w.Rand, 10, 30))
		for range perStore {
			report, err := verifyDir(t.Context(), o.on(w.fs), simDir)
			must(t, err)
			entries.Add(report.TableEntries)
		}
		if allSteps.Add(int64(*steps)); o.open.Load() != 0 {
			t.Errorf("%d files left open", o.open.Load())
		}
		return perStore
	})
	if t.Logf("%d runs, %d steps of the writer, %d entries", runs, allSteps.Load(), entries.Load()); allSteps.Load() == 0 || entries.Load() == 0 {
		t.Error("Verify met no writer, or no data")
	}
}

// The first of a log's two files is read before a commit, and the second after the next.
func TestVerifyReadsGrowingLogsAgain(t *testing.T) {
	fsys, o := simfs.New(), &outsider{t: t}
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
	o.setHook(func(op simfs.Op, path string) error {
		if op == simfs.Open && path == db.logPaths(db.logs[0])[1] {
			must(t, db.Put([]byte("small"), nil))
			must(t, db.Put([]byte("large"), valueOf(0, 5000)))
		}
		return nil
	})
	report, err := verifyDir(t.Context(), o.on(fsys), simDir)
	if must(t, err); report.LogWrites != 2 || report.TornTail != nil {
		t.Errorf("the report is %+v", report)
	}
}

func filesWithExt(fsys *simfs.FS, ext string) (paths []string) {
	for _, name := range slices.Sorted(maps.Keys(fsys.Files(simDir))) {
		if filepath.Ext(name) == ext {
			paths = append(paths, filepath.Join(simDir, name))
		}
	}
	return paths
}

func TestVerifyFindsDamageThoughTheManifestKeepsChanging(t *testing.T) {
	for _, ext := range []string{manifest.TableExt, manifest.ValuesExt, manifest.DeletedExt} {
		fsys, o := simfs.New(), &outsider{t: t}
		db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
		holdCompaction(db)
		load(t, db, sequentialKey, 0, 3, 5000)
		must(t, db.Flush())
		must(t, db.DeletePrefix(append(sequentialKey(1), make([]byte, 5000)...)))
		must(t, db.Flush())
		lost := filesWithExt(fsys, ext)[0]
		must(t, fsys.Remove(lost))
		o.setHook(func(op simfs.Op, path string) error {
			if op == simfs.Read && filepath.Base(path) == manifest.Name {
				must(t, db.Put([]byte("z"), nil))
				must(t, db.Flush())
				o.setHook(nil)
			}
			return nil
		})
		report, err := verifyDir(t.Context(), o.on(fsys), simDir)
		if wantError(t, err, ErrCorrupt); len(report.Damage) != 1 || report.Damage[0].File != lost {
			t.Errorf("without %s, the damage is %v", lost, report.Damage)
		}
	}
}

func TestLostValueFileGivesFewSuspectRanges(t *testing.T) {
	const keys = 6000
	for name, c := range map[string]struct {
		inLostFile func(i int) bool
		most       int
		exact      bool
	}{
		"neighbours": {func(i int) bool { return i >= 1000 && i < 4000 }, 1, true},
		"a few":      {func(i int) bool { return i%1000 == 7 }, 6, true},
		"scattered":  {func(i int) bool { return i%2 == 0 }, 1000, false},
	} {
		t.Run(name, func(t *testing.T) {
			fsys := simfs.New()
			db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered, CacheBytes: 1, MemtableBytes: 2 << 20, LargeValueBytes: 20})
			holdCompaction(db)
			load(t, db, sequentialKey, 0, keys, 1) // no lost key may go back to these
			must(t, db.Flush())
			b := db.NewBatch()
			for i := range keys {
				size := 10
				if c.inLostFile(i) {
					size = 30
				}
				must(t, b.Put(sequentialKey(i), valueOf(i, size)))
			}
			must(t, b.Commit())
			must(t, db.Close())
			lost := filesWithExt(fsys, manifest.ValuesExt)[0]
			must(t, fsys.Remove(lost))

			db, report := repaired(t, fsys)
			if len(report.Suspect) > c.most || len(report.Damage) != 1 || report.Suspect[0].File != lost {
				t.Fatalf("%d ranges are suspect, and the damage is %v", len(report.Suspect), report.Damage)
			}
			for i := range keys {
				suspect := slices.ContainsFunc(report.Suspect, func(r SuspectRange) bool { return r.contains(sequentialKey(i)) })
				if c.inLostFile(i) {
					wantAbsent(t, db, sequentialKey(i))
				} else {
					wantValue(t, db, sequentialKey(i), valueOf(i, 10))
				}
				if suspect != c.inLostFile(i) && (c.exact || !suspect) {
					t.Fatalf("key %d is suspect: %v", i, suspect)
				}
			}
		})
	}
}

func TestRepairLosesOnlyTheDamagedValue(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
	load(t, db, sequentialKey, 0, 10, 5000)
	must(t, db.Close())
	path := filesWithExt(fsys, manifest.ValuesExt)[0]
	data := bytes.Clone(fsys.Files(simDir)[filepath.Base(path)])
	data[bytes.Index(data, valueOf(4, 5000))]++
	fsys.Place(path, data, true)

	db, report := repaired(t, fsys)
	if len(report.Suspect) != 1 || !report.Suspect[0].contains(sequentialKey(4)) || report.Suspect[0].contains(sequentialKey(5)) || report.Keys != 9 {
		t.Errorf("the report is %+v", report)
	}
	wantAbsent(t, db, sequentialKey(4))
	wantValue(t, db, sequentialKey(5), valueOf(5, 5000))
}

func TestRepairKeepsFilesOfRangeDeletionsOrSaysThatTheyAreLost(t *testing.T) {
	for _, lost := range []bool{false, true} {
		fsys := simfs.New()
		db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered, CacheBytes: 1, MemtableBytes: 4 << 20})
		holdCompaction(db)
		key := func(i int) []byte { return fmt.Appendf(nil, "key/%020d", i) }
		load(t, db, key, 0, 600, 1)
		must(t, db.Flush())
		for i := 0; i < 600; i += 2 {
			must(t, db.DeleteRange(key(i), key(i+1)))
		}
		must(t, db.Close())
		path := filesWithExt(fsys, manifest.DeletedExt)[0]
		if lost {
			fsys.Place(path, []byte("something else"), true)
		}
		_, report := repaired(t, fsys)
		if !lost && (report.Keys != 300 || len(report.Suspect) > 0) {
			t.Errorf("the report is %+v", report)
		}
		if lost && (report.Keys != 600 || len(report.Suspect) != 1 || report.Suspect[0].File != path || !report.Suspect[0].contains(key(0))) {
			t.Errorf("without the file, the report is %+v", report)
		}
	}
}
