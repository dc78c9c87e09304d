package engine

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/internal/store/manifest"
)

func TestMappedFileThatIsCutOrChangedIsAnErrorAndNoCrash(t *testing.T) {
	cut := func(f *os.File) error { return f.Truncate(100) }
	change := func(f *os.File) error { _, err := f.WriteAt(valueOf(0, 1<<20), 0); return err }
	for _, ext := range []string{manifest.TableExt, manifest.ValuesExt} {
		for _, harm := range []func(*os.File) error{cut, change} {
			db := openTemp(t, Options{MapTables: true, LargeValueBytes: 200, Durability: Buffered})
			load(t, db, sequentialKey, 0, 2000, 300)
			settle(t, db)
			wantValue(t, db, sequentialKey(0), valueOf(0, 300))
			table := &db.tree.Runs[0].Tables[0]
			path, handle, size := table.Path, table.Handle, table.Size
			if file := table.ValueFiles[0]; ext == manifest.ValuesExt {
				path, handle, size = file.Path, file.Handle, file.Size()
			}
			if !handle.Map(size) {
				t.Skip("this system has no maps")
			}
			f, err := os.OpenFile(path, os.O_WRONLY, 0)
			must(t, err)
			must(t, errors.Join(harm(f), f.Close()))

			_, err = db.Get(sequentialKey(1500))
			wantError(t, err, ErrCorrupt)
			for _, err = range db.Scan(nil) {
			}
			wantError(t, err, ErrCorrupt)
		}
	}
}

func TestMappedLookupsMakeNoReadCalls(t *testing.T) {
	readCalls := func() (calls int) {
		counts, err := os.ReadFile("/proc/self/io")
		if err != nil {
			t.Skip("the system does not count reads")
		}
		_, rest, _ := strings.Cut(string(counts), "syscr:")
		_, err = fmt.Sscan(rest, &calls)
		must(t, err)
		return calls
	}
	const keys = 2000
	for _, mapped := range []bool{false, true} {
		db := openTemp(t, Options{MapTables: mapped, CacheBytes: 1, LargeValueBytes: 200, Durability: Buffered})
		load(t, db, randomKey, 0, keys, 300)
		settle(t, db)
		before := readCalls()
		for i := range keys {
			wantValue(t, db, randomKey(i), valueOf(i, 300))
		}
		if calls := readCalls() - before; (calls < keys) != mapped {
			t.Errorf("with MapTables %t, %d lookups make %d read calls", mapped, keys, calls)
		}
	}
}

// A map keeps the space of a deleted file, as a descriptor does.
func TestMapsOutlastTheirFilesAndEndWithTheirLastReader(t *testing.T) {
	const keys = 500
	opts := Options{MapTables: true, LargeValueBytes: 200, Durability: Buffered, MaxOpenFiles: 2}
	db := openTemp(t, opts)
	maps := func() int {
		listing, err := os.ReadFile("/proc/self/maps")
		if err != nil {
			t.Skip("the system does not list maps")
		}
		return strings.Count(string(listing), db.files.Dir)
	}
	load(t, db, sequentialKey, 0, keys, 300)
	settle(t, db)
	opts.Follow = true
	follower := openAt(t, db.files.Dir, opts)
	if countKeys(t, follower) != keys || maps() < 3 {
		t.Fatalf("a writer and a follower have %d maps", maps())
	}
	must(t, errors.Join(db.DeleteRange(nil, nil), db.Compact(t.Context(), nil, nil), db.Close()))
	it, err := follower.NewIterator(nil)
	must(t, errors.Join(err, follower.Refresh()))
	for i := range keys {
		if !it.Next() || !bytes.Equal(it.Value(), valueOf(i, 300)) {
			t.Fatalf("key %d is lost: %v", i, it.Err())
		}
	}
	must(t, follower.Close())
	if held, err := maps(), it.Close(); held != 2 || err != nil || maps() != 0 {
		t.Errorf("an iterator held %d maps, and left %d: %v", held, maps(), err)
	}
}
