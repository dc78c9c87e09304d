package engine

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/sstable"
)

const (
	repairKeys      = 3000
	keysPerBlock    = 4096/100 + 1
	repairedDir     = "/repaired"
	repairValueSize = 100
)

// storeOfOneTable returns a closed store, and the path and contents of its table.
func storeOfOneTable(t *testing.T) (*simfs.FS, string, []byte) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered, CacheBytes: 1, MemtableBytes: 1 << 20})
	load(t, db, sequentialKey, 0, repairKeys, repairValueSize)
	must(t, db.Close())
	files := fsys.Files(simDir)
	name := slices.Sorted(maps.Keys(files))[0]
	return fsys, filepath.Join(simDir, name), bytes.Clone(files[name])
}

func repaired(t *testing.T, fsys vfs.FS) (*DB, RepairReport) {
	t.Helper()
	opts := Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20}
	report, err := repairDir(t.Context(), simDir, repairedDir, opts)
	must(t, err)
	if _, err := verifyDir(t.Context(), fsys, repairedDir); err != nil {
		t.Fatal(err)
	}
	opts.ReadOnly = true
	return openAt(t, repairedDir, opts), report
}

// wantLosses checks that so many blocks are lost at most, and hardly more suspected.
func wantLosses(t *testing.T, fsys vfs.FS, blocks, ranges int) {
	t.Helper()
	db, report := repaired(t, fsys)
	var lost, suspected int
	for i := range repairKeys {
		suspect := slices.ContainsFunc(report.Suspect, func(r SuspectRange) bool { return r.contains(sequentialKey(i)) })
		if suspect {
			suspected++
		}
		if has, err := db.Has(sequentialKey(i)); err == nil && !has && suspect {
			lost++
		} else {
			wantValue(t, db, sequentialKey(i), valueOf(i, repairValueSize))
		}
	}
	if lost > blocks*keysPerBlock || suspected > lost+ranges || len(report.Suspect) != ranges || report.Keys != int64(repairKeys-lost) || len(report.Damage) != 1 {
		t.Errorf("%d keys are lost and %d suspected; the report is %+v", lost, suspected, report)
	}
}

func TestRepairKeepsEveryReadableBlock(t *testing.T) {
	for name, c := range map[string]struct {
		harm           func(data []byte) []byte
		blocks, ranges int
	}{
		"two blocks":             {func(d []byte) []byte { d[100]++; d[len(d)/2]++; return d }, 2, 2},
		"footer":                 {func(d []byte) []byte { d[len(d)-1]++; return d }, 0, 0},
		"filter":                 {func(d []byte) []byte { d[len(d)-4000]++; return d }, 0, 0},
		"footer and two blocks":  {func(d []byte) []byte { d[100]++; d[len(d)/2]++; return d[:len(d)-1] }, 2, 2},
		"footer and many blocks": {func(d []byte) []byte { clear(d[50_000:150_000]); return d[:len(d)-1] }, 26, 1},
		"second half":            {func(d []byte) []byte { return d[:len(d)/2] }, 37, 1},
		"bytes appended":         {func(d []byte) []byte { return append(d, "\n"...) }, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			fsys, path, data := storeOfOneTable(t)
			fsys.Place(path, c.harm(data), true)
			wantLosses(t, fsys, c.blocks, c.ranges)
		})
	}
}

// badSectorFS cannot read one byte of one file.
type badSectorFS struct {
	vfs.FS
	path string
	err  error
}

type badSectorFile struct {
	vfs.File
	err error
}

func (b badSectorFS) Pin(dir string) (_ vfs.FS, anchor vfs.Anchor, err error) {
	b.FS, anchor, err = b.FS.Pin(dir)
	return b, anchor, err
}

func (b badSectorFS) Open(path string) (vfs.File, error) {
	file, err := b.FS.Open(path)
	if err == nil && path == b.path {
		file = badSectorFile{file, b.err}
	}
	return file, err
}

func (b badSectorFile) ReadAt(data []byte, offset int64) (int, error) {
	if bad := int64(100_000); offset <= bad && bad < offset+int64(len(data)) {
		return 0, b.err
	}
	return b.File.ReadAt(data, offset)
}

func TestRepairReadsAroundBadSector(t *testing.T) {
	for _, err := range []error{syscall.EIO, syscall.EBADMSG} {
		fsys, path, _ := storeOfOneTable(t)
		wantLosses(t, badSectorFS{fsys, path, err}, 2, 1)
	}
}

func TestRepairKeepsNewestValuesExpiryAndFilterSettings(t *testing.T) {
	for _, lost := range []bool{false, true} {
		fsys := simfs.New()
		want := FilterOptions{Kind: filter.KindRibbon, BitsPerKey: 14, Uniform: !lost, Keyed: true, Prefix: sstable.PrefixRule{Delimiter: "/"}}
		db := openAt(t, simDir, Options{fs: fsys, Filter: want, CacheBytes: 1, MemtableBytes: 1 << 20})
		holdCompaction(db)
		put := func(value string, keys ...string) {
			for _, key := range keys {
				must(t, db.PutWithTTL([]byte(key), []byte(value), time.Hour))
			}
		}
		put("first", "a", "b", "c", "d", "e", "f")
		must(t, db.Flush())
		put("second", "b", "c", "d")
		must(t, db.Delete([]byte("f")))
		ingestOne(t, db, fsys, "c", "ingested", true)
		put("third", "d")
		must(t, db.Flush())
		put("logged", "e")
		var before []Entry
		for e, err := range db.Scan(nil) {
			must(t, err)
			before = append(before, Entry{bytes.Clone(e.Key), bytes.Clone(e.Value), e.Expires})
		}
		left := fsys.Kill()
		if lost {
			must(t, left.Remove(filepath.Join(simDir, manifest.Name)))
		}

		db, report := repaired(t, left)
		for _, e := range before {
			wantValue(t, db, e.Key, e.Value)
			if expires, err := db.Expires(e.Key); err != nil || !expires.Equal(e.Expires) {
				t.Errorf("%s expires at %v, %v; want %v", e.Key, expires, err, e.Expires)
			}
		}
		if report.Keys != 5 || len(report.Damage) != len(report.Suspect) || (len(report.Suspect) == 1) != lost ||
			(lost && (len(report.Suspect[0].Start) > 0 || report.Suspect[0].End != nil)) {
			t.Errorf("manifest lost: %v; the report is %+v", lost, report)
		}
		state, err := manifest.Read(left, repairedDir)
		must(t, err)
		got := filterOptionsOf(state.Filter)
		if lost && got.BitsPerKey >= 12 && got.BitsPerKey <= 16 { // tables know only their own share
			got.BitsPerKey = want.BitsPerKey
		}
		if got != want {
			t.Errorf("filter settings are %+v; want %+v", got, want)
		}
	}
}

func TestFailedRepairLeavesNoStore(t *testing.T) {
	intact, _, _ := storeOfOneTable(t)
	failures := 0
	for at, calls := int64(1), new(atomic.Int64); at == 1 || calls.Load() >= at; at++ {
		fsys := intact.Kill()
		calls.Store(0)
		fsys.SetHook(func(op simfs.Op, _ string) error {
			if op.Changes() && op != simfs.Remove && calls.Add(1) == at {
				return syscall.ENOSPC
			}
			return nil
		})
		report, err := repairDir(t.Context(), simDir, repairedDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
		if err == nil && report.Keys == repairKeys { // background work tried again
			continue
		}
		wantError(t, err, syscall.ENOSPC)
		if failures++; len(fsys.Files(repairedDir)) > 0 || fsys.Handles() > 0 {
			t.Fatalf("after %v: %d files are left, and %d open", err, len(fsys.Files(repairedDir)), fsys.Handles())
		}
	}
	if failures == 0 {
		t.Error("no repair failed")
	}
}

func TestVerifyAndRepairRefuseWhatTheyCannotDo(t *testing.T) {
	db := openTemp(t, small())
	dir, out := db.files.Dir, filepath.Join(t.TempDir(), "out")
	must(t, db.Put([]byte("a"), nil))
	both := func(ctx context.Context, dir string, want error) {
		t.Helper()
		_, err := Verify(ctx, dir)
		wantError(t, err, want)
		_, err = Repair(ctx, dir, out)
		wantError(t, err, want)
		_, err = vfs.OS{}.List(out)
		wantError(t, err, fs.ErrNotExist)
	}
	_, err := Repair(t.Context(), dir, out)
	wantError(t, err, ErrLocked)
	must(t, db.Close())
	both(t.Context(), t.TempDir(), ErrNoStore)
	both(t.Context(), "", ErrInvalid)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	both(ended, dir, context.Canceled)
	for _, out := range []string{"", dir, filepath.Join(dir, "inside"), filepath.Dir(dir)} {
		_, err := Repair(t.Context(), dir, out)
		wantError(t, err, ErrInvalid)
	}
}

func TestVerifyNamesEachDamagedFileAndCountsTheRest(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 1 << 20})
	holdCompaction(db)
	for i := range 3 {
		load(t, db, randomKey, 10*i, 10*i+10, 10)
		must(t, db.Flush())
	}
	load(t, db, randomKey, 30, 37, 10)
	fsys = fsys.Kill()
	report, err := verifyDir(t.Context(), fsys, simDir)
	if must(t, err); report.Tables != 3 || report.TableEntries != 30 || report.LogWrites != 7 || report.TornTail != nil {
		t.Fatalf("the report is %+v", report)
	}
	files := fsys.Files(simDir)
	tables := slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return !strings.HasSuffix(name, manifest.TableExt) })
	removed, replaced := filepath.Join(simDir, tables[0]), filepath.Join(simDir, tables[1])
	must(t, fsys.Remove(removed))
	fsys.Place(replaced, files[tables[2]], true)
	report, err = verifyDir(t.Context(), fsys, simDir)
	if !errors.Is(err, ErrCorrupt) || report.Tables != 1 || len(report.Damage) != 2 || report.Damage[0].File != replaced || report.Damage[1].File != removed {
		t.Fatalf("got %v and %+v", err, report)
	}
	fsys.Place(removed, files[tables[0]], true)
	// Open does not read the tables, so only the keys of that one fail.
	db = openAt(t, simDir, Options{fs: fsys, ReadOnly: true})
	_, err = db.Get(randomKey(15))
	wantError(t, err, ErrCorrupt)
	wantValue(t, db, randomKey(25), valueOf(25, 10))
}
