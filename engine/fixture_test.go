package engine

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/store/backup"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wire"
	"github.com/tamisdb/tamis/sstable"
)

var writeFixtures = flag.Bool("fixtures.write", false, "write the fixtures that testdata lacks for the current format")

// The fixtures are stores that earlier code wrote. Never change or replace one:
// a new format version gets a directory of its own.
var fixtureFilters = map[string]FilterOptions{
	"bloom":  {Kind: filter.KindBloom, Prefix: sstable.PrefixRule{Delimiter: "/"}},
	"ribbon": {Kind: filter.KindRibbon, Prefix: sstable.PrefixRule{Length: 2}},
	"fuse":   {Kind: filter.KindFuse},
	"none":   {Kind: filter.KindNone},
	"keyed":  {Kind: filter.KindBloom, Keyed: true},
}

// fixtureFiltersOf adds what the first format did not have.
func fixtureFiltersOf(version int, name string) FilterOptions {
	filters := fixtureFilters[name]
	if filters.BitsPerKey = 10; version >= 2 && name == "ribbon" {
		filters.RangeBitsPerKey = 12
	}
	return filters
}

const fixtureKeys = 800 // ribbon and fuse have their own layout from 512 on

func fixtureKey(i int) []byte { return fmt.Appendf(nil, "%02d/%03d", i/40, i) }
func fixtureTime() time.Time  { return time.Unix(1_800_000_000, 0) }

// fixtureEntry says what every fixture holds, apart from how it was written.
func fixtureEntry(i int) (value string, expires time.Time) {
	switch {
	case i == 1 || i == 5 || (i >= 100 && i < 110) || (i >= 200 && i < 210):
		return "", expires
	case i == 2 || i == 6:
		return "expiring", fixtureTime().Add(time.Hour)
	case i == 3:
		return "flushed", expires
	case i == 4:
		return "ingested", expires
	case i == 7:
		return "logged", expires
	}
	return fmt.Sprint("the value of key ", i), expires
}

// Some fixtures keep most values in value files, some the logged one too, and some none.
var largeFrom = map[filter.Kind]int{filter.KindBloom: 20, filter.KindRibbon: 8}

func writeFixture(t *testing.T, dir string, filters FilterOptions) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys, Filter: filters, Durability: Written, BlockBytes: 1024, Clock: fixtureTime, LargeValueBytes: largeFrom[filters.Kind]})
	holdCompaction(db)
	for i := range fixtureKeys {
		must(t, db.Put(fixtureKey(i), fmt.Append(nil, "the value of key ", i)))
	}
	must(t, db.Flush())
	for i := range 20 { // enough for a file of range tombstones, between the keys
		must(t, db.DeletePrefix(fmt.Appendf(fixtureKey(i), "y%0120d", 0)))
	}
	must(t, db.Put(fixtureKey(3), []byte("only a snapshot sees this")))
	_, err := db.NewSnapshot()
	change := func(deleted, expiring, put, deletedFrom int, value string) error {
		return errors.Join(
			db.Delete(fixtureKey(deleted)), db.PutWithTTL(fixtureKey(expiring), []byte("expiring"), time.Hour), db.Sync(),
			db.Put(fixtureKey(put), []byte(value)), db.DeleteRange(fixtureKey(deletedFrom), fixtureKey(deletedFrom+10)))
	}
	must(t, errors.Join(err, change(1, 2, 3, 100, "flushed")))
	ingestOne(t, db, fsys, string(fixtureKey(4)), "ingested", true)
	must(t, change(5, 6, 7, 200, "logged"))

	must(t, os.MkdirAll(dir, 0o777))
	for name, data := range fsys.Files(simDir) {
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o666))
	}
	if filters.RangeBitsPerKey > 0 {
		var stream bytes.Buffer
		must(t, errors.Join(db.Backup(t.Context(), &stream), os.WriteFile(backupFixture(backup.Version), stream.Bytes(), 0o666)))
	}
}

// loadFixture returns a copy, in simDir.
func loadFixture(t *testing.T, dir string) *simfs.FS {
	fsys := simfs.New()
	must(t, vfs.MkdirAll(fsys, simDir))
	files, err := os.ReadDir(dir)
	must(t, err)
	for _, file := range files {
		data, err := os.ReadFile(filepath.Join(dir, file.Name()))
		must(t, err)
		fsys.Place(filepath.Join(simDir, file.Name()), data, true)
	}
	return fsys
}

func fixtureDir(version int, name string) string {
	return filepath.Join("testdata", fmt.Sprint("format", version), name)
}

func TestFixturesOfEveryFormatStillOpen(t *testing.T) {
	for name := range fixtureFilters {
		if _, err := os.Stat(fixtureDir(manifest.Version, name)); err != nil && *writeFixtures {
			writeFixture(t, fixtureDir(manifest.Version, name), fixtureFiltersOf(manifest.Version, name))
		}
		for version := 1; version <= manifest.Version; version++ {
			t.Run(fmt.Sprint(name, version), func(t *testing.T) {
				fsys := loadFixture(t, fixtureDir(version, name))
				if report, err := verifyDir(t.Context(), fsys, simDir); err != nil || report.Tables != 3 || report.LogWrites != 4 || report.TornTail != nil {
					t.Fatalf("Verify gives %+v, %v", report, err)
				}
				filters := fixtureFiltersOf(version, name)
				if state, err := manifest.Read(fsys, simDir); err != nil || filterOptionsOf(state.Filter) != filters {
					t.Fatalf("the manifest is %+v, %v", state, err)
				}
				opts := Options{fs: fsys, Filter: filters, Clock: fixtureTime, ReadOnly: true, CacheBytes: 1, MemtableBytes: 1 << 20}
				before := fsys.Files(simDir)
				for _, opts.Follow = range []bool{true, false} {
					db := openAt(t, simDir, opts)
					checkFixture(t, db)
					must(t, db.Close())
				}
				if !maps.EqualFunc(before, fsys.Files(simDir), bytes.Equal) {
					t.Fatal("reading changed the store")
				}
				opts.ReadOnly, opts.LargeValueBytes = false, 10
				db := openAt(t, simDir, opts)
				must(t, db.Compact(t.Context(), nil, nil))
				checkFixture(t, db)
				if s := db.Stats(); s.ValueBytes < 15*fixtureKeys {
					t.Errorf("after Compact only %d bytes are in value files", s.ValueBytes)
				}
			})
		}
	}
}

// The first writing opening replaces the manifest, and merges replace the tables.
func TestCrashWhileMigratingLosesNothing(t *testing.T) {
	for name := range fixtureFilters {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			crashWhileMigrating(t, name)
		})
	}
}

func crashWhileMigrating(t *testing.T, name string) {
	fsys, r := loadFixture(t, fixtureDir(1, name)), rand.New(rand.NewPCG(1, 2))
	original, err := manifest.Read(fsys, simDir)
	must(t, err)
	var mu sync.Mutex
	var crashes []*simfs.FS
	fsys.SetHook(func(op simfs.Op, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Changes() {
			crashes = append(crashes, fsys.Kill(), fsys.PowerCut(r, false))
		}
		return nil
	})
	opts := Options{fs: fsys, Filter: fixtureFiltersOf(1, name), Clock: fixtureTime, CacheBytes: 64 << 10, MemtableBytes: 1 << 20, LargeValueBytes: 10}
	opts.Filter.RangeBitsPerKey = 12
	db := openAt(t, simDir, opts)
	must(t, errors.Join(db.Compact(t.Context(), nil, nil), db.Close()))
	if len(crashes) < 50 {
		t.Fatalf("only %d crashes", len(crashes))
	}
	for _, opts.fs = range crashes {
		if state, err := manifest.Read(opts.fs, simDir); err != nil || !bytes.Equal(state.Secret, original.Secret) {
			t.Fatalf("the secret of keyed filters has changed: %v", err)
		}
		db := openAt(t, simDir, opts)
		checkFixture(t, db)
		must(t, db.Close())
	}
}

func backupFixture(version int) string {
	return filepath.Join("testdata", fmt.Sprint("backup", version))
}

func TestFixturesOfEveryBackupFormatStillRestore(t *testing.T) {
	for version := 1; version <= backup.Version; version++ {
		stream, err := os.ReadFile(backupFixture(version))
		must(t, err)
		fsys := simfs.New()
		must(t, restore(t.Context(), fsys, bytes.NewReader(stream), simDir))
		state, err := manifest.Read(fsys, simDir)
		if must(t, err); filterOptionsOf(state.Filter) != fixtureFiltersOf(2, "ribbon") {
			t.Errorf("the filter settings are %+v", state.Filter)
		}
		checkFixture(t, openAt(t, simDir, Options{fs: fsys, Clock: fixtureTime}))
	}
}

func checkFixture(t *testing.T, db *DB) {
	live := 0
	for i := range fixtureKeys {
		wantAbsent(t, db, append(fixtureKey(i), 'x'))
		value, wantExpires := fixtureEntry(i)
		if value == "" {
			wantAbsent(t, db, fixtureKey(i))
			continue
		}
		wantValue(t, db, fixtureKey(i), []byte(value))
		if expires, err := db.Expires(fixtureKey(i)); err != nil || !expires.Equal(wantExpires) {
			t.Fatalf("key %d expires at %v, %v; want %v", i, expires, err, wantExpires)
		}
		live++
	}
	scanned := 0
	for group := range fixtureKeys / 40 {
		for _, err := range db.Scan(&IterOptions{Prefix: fixtureKey(40 * group)[:3]}) {
			must(t, err)
			scanned++
		}
	}
	estimate, err := db.EstimateKeys()
	if must(t, err); scanned != live || estimate < fixtureKeys*9/10 || estimate > fixtureKeys*11/10 {
		t.Errorf("of %d keys, %d are scanned and %d estimated", live, scanned, estimate)
	}
	if s := db.Stats(); db.opts.Filter.Kind != filter.KindNone && s.Rejections < fixtureKeys*9/10 {
		t.Errorf("filters rejected only %d of %d absent keys", s.Rejections, fixtureKeys)
	}
}

func TestNewerFormatIsRefusedByName(t *testing.T) {
	for _, name := range []string{manifest.Name, manifest.TableExt} {
		fsys := loadFixture(t, fixtureDir(manifest.Version, "bloom"))
		want := fmt.Sprint("store format version ", manifest.Version+1)
		for file, data := range fsys.Files(simDir) {
			if data = bytes.Clone(data); !strings.HasSuffix(file, name) {
				continue
			}
			// The version follows the magic in one, and precedes the checksum in the other.
			summed, version := data[:len(data)-4], 8
			if name == manifest.TableExt {
				summed, version, want = data[len(data)-28:][:16], 12, fmt.Sprint("table format version ", table.Version+1)
			}
			summed[version]++
			binary.LittleEndian.AppendUint32(summed, wire.Checksum(0, summed))
			fsys.Place(filepath.Join(simDir, file), data, true)
		}
		before := fsys.Files(simDir)
		db, openErr := Open(simDir, &Options{fs: fsys, ReadOnly: name == manifest.TableExt})
		if openErr == nil { // a table is read when it is needed
			_, openErr = db.Get(fixtureKey(500))
			must(t, db.Close())
		}
		_, verifyErr := verifyDir(t.Context(), fsys, simDir)
		_, repairErr := repairDir(t.Context(), simDir, repairedDir, Options{fs: fsys})
		for _, err := range []error{openErr, verifyErr, repairErr} {
			if !errors.Is(err, ErrNewerFormat) || errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v; want a refusal of %s", err, want)
			}
		}
		if !maps.EqualFunc(before, fsys.Files(simDir), bytes.Equal) {
			t.Errorf("the store with a newer %s was changed", name)
		}
	}
}
