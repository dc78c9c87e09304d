package engine

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

// filesIn returns the name and contents of each file in dir.
func filesIn(t *testing.T, dir string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	files := map[string]string{}
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(dir, e.Name()))
		must(t, err)
		files[e.Name()] = string(data)
	}
	return files
}

func wantRefusal(t *testing.T, dir string, opts Options, want error) {
	t.Helper()
	before := filesIn(t, dir)
	_, err := Open(dir, &opts)
	if wantError(t, err, want); !maps.Equal(before, filesIn(t, dir)) {
		t.Errorf("a failed Open changed the directory: %v", err)
	}
}

func TestBadOptionsAreRefusedByName(t *testing.T) {
	for name, opts := range map[string]Options{
		"CacheBytes":    {CacheBytes: -1},
		"MemtableBytes": {MemtableBytes: 2 << 30},
		"Durability":    {Durability: 3},
		"BlockBytes":    {BlockBytes: 1},
		"Compression":   {Compression: 9},
		"MaxOpenFiles":  {MaxOpenFiles: -1},
		"Kind":          {Filter: FilterOptions{Kind: 9}},
		"BitsPerKey is": {Filter: FilterOptions{BitsPerKey: -1}},
		"is NaN":        {Filter: FilterOptions{BitsPerKey: math.NaN()}},
		"MemoryBytes":   {Filter: FilterOptions{MemoryBytes: -1}},
		"not both":      {Filter: FilterOptions{Prefix: sstable.PrefixRule{Length: 1, Delimiter: "/"}}},
	} {
		dir := filepath.Join(t.TempDir(), "store")
		_, err := Open(dir, &opts)
		if _, statErr := os.Stat(dir); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), name) || statErr == nil {
			t.Errorf("%s: %v; directory: %v", name, err, statErr)
		}
	}
}

func TestForeignDirectoryIsLeftAlone(t *testing.T) {
	for _, names := range [][]string{{"notes.txt"}, {"MANIFEST", "000001.vlog"}, {"CURRENT", "000004.sst", "000005.log"}} {
		dir := t.TempDir()
		for _, name := range names {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte("somebody's data"), 0o666))
		}
		wantRefusal(t, dir, Options{}, ErrNoStore)
		_, err := Open(filepath.Join(dir, names[0]), nil)
		wantError(t, err, ErrNoStore)
	}
	wantRefusal(t, t.TempDir(), Options{ReadOnly: true}, ErrNoStore)
	wantRefusal(t, t.TempDir(), Options{MustExist: true}, ErrNoStore)
}

func TestOneWriterOrManyReaders(t *testing.T) {
	db := openTemp(t, Options{})
	dir := db.files.Dir
	must(t, db.Put([]byte("k"), []byte("v")))
	wantRefusal(t, dir, Options{}, ErrLocked)
	wantRefusal(t, dir, Options{ReadOnly: true}, ErrLocked)
	must(t, db.Close())

	before := filesIn(t, dir)
	first, second := openAt(t, dir, Options{ReadOnly: true}), openAt(t, dir, Options{ReadOnly: true})
	wantRefusal(t, dir, Options{}, ErrLocked)
	wantValue(t, second, []byte("k"), []byte("v"))
	for name, call := range writeCalls(t, first) {
		if err := call(); !errors.Is(err, ErrReadOnly) {
			t.Errorf("%s: %v", name, err)
		}
	}
	must(t, errors.Join(first.WaitIdle(t.Context()), first.Close(), second.Close()))
	if !maps.Equal(before, filesIn(t, dir)) {
		t.Error("a read-only store changed its directory")
	}
}

func writeCalls(t *testing.T, db *DB) map[string]func() error {
	k := []byte("k")
	return map[string]func() error{
		"Put":             func() error { return db.Put(k, k) },
		"PutWithTTL":      func() error { return db.PutWithTTL(k, k, time.Hour) },
		"PutIfAbsent":     func() error { _, err := db.PutIfAbsent(k, k); return err },
		"PutManyIfAbsent": func() error { _, err := db.PutManyIfAbsent(nil); return err },
		"Delete":          func() error { return db.Delete(k) },
		"DeletePrefix":    func() error { return db.DeletePrefix(k) },
		"Commit":          func() error { return db.NewBatch().Commit() },
		"Sync":            db.Sync,
		"Flush":           db.Flush,
		"Compact":         func() error { return db.Compact(t.Context(), nil, nil) },
		"Ingest":          func() error { return db.Ingest(t.Context(), nil) },
	}
}

func TestEveryCallFailsAfterClose(t *testing.T) {
	db, k := openTemp(t, Options{}), []byte("k")
	must(t, db.Put(k, k))
	snapshot, err := db.NewSnapshot()
	must(t, err)
	it, err := db.NewIterator(nil)
	must(t, err)
	it.First()
	must(t, db.Close())
	if string(it.Value()) != "k" {
		t.Errorf("an open iterator's value became %q", it.Value())
	}
	calls := writeCalls(t, db)
	maps.Copy(calls, map[string]func() error{
		"Get":          func() error { return second(db.Get(k)) },
		"HasMany":      func() error { _, err := db.HasMany(nil); return err },
		"Explain":      func() error { _, err := db.Explain(k); return err },
		"EstimateKeys": func() error { _, err := db.EstimateKeys(); return err },
		"NewIterator":  func() error { _, err := db.NewIterator(nil); return err },
		"NewSnapshot":  func() error { _, err := db.NewSnapshot(); return err },
		"WaitIdle":     func() error { return db.WaitIdle(t.Context()) },
		"Checkpoint":   func() error { return db.Checkpoint(t.TempDir()) },
		"Close":        db.Close,
		"snapshot":     func() error { return second(snapshot.Get(k)) },
		"iterator":     func() error { it.Next(); return it.Close() },
		"Scan": func() (err error) {
			for _, err = range db.Scan(nil) {
			}
			return err
		},
	})
	for name, call := range calls {
		if err := call(); !errors.Is(err, ErrClosed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if must(t, snapshot.Close()); db.Stats().UserBytes != 2 || db.holders.Load() != 0 || db.totals.memtableBytes.Load() != 0 {
		t.Errorf("after Close: %d holders, %d memtable bytes, %+v", db.holders.Load(), db.totals.memtableBytes.Load(), db.Stats())
	}
}

func TestLimitsAreExact(t *testing.T) {
	db := openTemp(t, small())
	longest := bytes.Repeat([]byte{0xff}, MaxKeyBytes)
	tooLong := append(longest[:MaxKeyBytes:MaxKeyBytes], 0)
	wantError(t, db.Put(tooLong, nil), ErrTooLarge)
	wantError(t, db.Delete(tooLong), ErrTooLarge)
	wantError(t, second(db.Get(tooLong)), ErrTooLarge)
	wantError(t, db.Put(nil, make([]byte, MaxValueBytes+1)), ErrTooLarge)
	wantError(t, db.DeleteRange([]byte("b"), []byte("a")), ErrInvalid)
	wantError(t, db.PutWithTTL(nil, nil, 0), ErrInvalid)
	wantError(t, db.DeletePrefix(nil), ErrInvalid)
	if s := db.Stats(); s.UserBytes != 0 {
		t.Fatalf("refused writes wrote %d bytes", s.UserBytes)
	}
	large := valueOf(1, 3<<20) // twelve memtables
	must(t, db.Put(longest, large))
	must(t, db.PutWithTTL(nil, nil, math.MaxInt64))
	for range 2 {
		wantValue(t, db, longest, large)
		wantValue(t, db, []byte{}, []byte{})
		db = reopen(t, db, small())
	}
	must(t, db.DeleteRange(longest, tooLong))
	wantAbsent(t, reopen(t, db, small()), longest)
}

func TestCallsDoNotKeepOrShareSlices(t *testing.T) {
	db := openTemp(t, Options{Durability: Buffered})
	key, value, end := []byte("b"), []byte("value"), []byte("d")
	must(t, db.Put([]byte("c"), value))
	must(t, db.Put([]byte("x"), value))
	must(t, db.DeleteRange(key, end))
	must(t, db.Put(key, value))
	it, err := db.NewIterator(&IterOptions{Lower: key, Upper: end})
	must(t, err)
	defer it.Close()
	key[0], value[0], end[0] = 'w', '!', 'z'
	for range 2 {
		got, err := db.Get([]byte("x"))
		must(t, err)
		clear(got)
		wantValue(t, db, []byte("x"), []byte("value"))
		wantAbsent(t, db, []byte("c"))
		must(t, db.Flush())
	}
	if !it.First() || string(it.Key()) != "b" || string(it.Value()) != "value" || it.Next() {
		t.Errorf("the iterator is at %q", it.Key())
	}
}

func TestOpenFilesAreBounded(t *testing.T) {
	opts := small()
	opts.MaxOpenFiles, opts.CacheBytes = 3, 1
	db := layered(t, opts, 60_000)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for i := range 500 {
				if _, err := db.Get(randomKey(2 * i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	if wg.Wait(); db.Stats().Tables < 10 || db.Stats().OpenFiles != 3 {
		t.Errorf("%d of %d tables are open", db.Stats().OpenFiles, db.Stats().Tables)
	}
}

func TestOnlyOneOfRacingWritersAddsAKey(t *testing.T) {
	for durability := range Buffered + 1 {
		db := openTemp(t, Options{MemtableBytes: 16 << 10, Durability: durability})
		const keys, writers = 1000, 6
		var winners [writers][keys]bool
		var wg sync.WaitGroup
		for w := range writers {
			wg.Go(func() {
				for i := 0; i < keys; i += 2 {
					added, err := db.PutManyIfAbsent([]Item{{Key: randomKey(i), Value: []byte{byte(w)}}, {Key: randomKey(i + 1), Value: []byte{byte(w)}}})
					if err != nil {
						t.Error(err)
						return
					}
					copy(winners[w][i:], added)
				}
			})
		}
		wg.Wait()
		for i := range keys {
			value, err := db.Get(randomKey(i))
			must(t, err)
			for w := range writers {
				if winners[w][i] != (int(value[0]) == w) || winners[w][i] != winners[w][i^1] {
					t.Fatalf("key %d holds %d, and writer %d was told %v", i, value[0], w, winners[w][i])
				}
			}
		}
	}
}

func TestIngestRefusesBadTablesAndAddsNone(t *testing.T) {
	db := openTemp(t, small())
	build := func(from, to int) string {
		path := filepath.Join(t.TempDir(), "t")
		w, err := sstable.Create(path, nil)
		must(t, err)
		for i := from; i < to; i++ {
			must(t, w.Put(sequentialKey(i), valueOf(i, 50)))
		}
		must(t, w.Close())
		return path
	}
	good, damaged := build(0, 100), build(200, 900)
	data, err := os.ReadFile(damaged)
	must(t, err)
	data[len(data)/2] ^= 1
	must(t, os.WriteFile(damaged, data, 0o666))
	must(t, db.Put([]byte("own"), nil))
	settle(t, db)

	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, db.Ingest(canceled, []string{good}), context.Canceled)
	wantError(t, db.Ingest(t.Context(), []string{good, damaged}), ErrCorrupt)
	wantError(t, db.Ingest(t.Context(), []string{good, build(99, 150)}), ErrInvalid)
	wantError(t, db.Ingest(t.Context(), []string{good, tableFiles(t, db)[0]}), ErrInvalid)
	wantError(t, db.Ingest(t.Context(), []string{good, good + "-missing"}), os.ErrNotExist)
	if s := settle(t, db); s.TableEntries != 1 || len(tableFiles(t, db)) != 1 {
		t.Fatalf("%d entries after refused ingests", s.TableEntries)
	}
	must(t, db.Ingest(t.Context(), []string{good, build(0, 0)}))
	w, err := sstable.Create(good, nil) // reusing the name must not touch the store's link
	must(t, err)
	must(t, w.Close())
	wantValue(t, reopen(t, db, small()), sequentialKey(99), valueOf(99, 50))
}

func TestCancelledCompactionKeepsTheData(t *testing.T) {
	db := layered(t, small(), 40_000)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, db.Compact(ctx, nil, nil), context.Canceled)
	wantError(t, db.WaitIdle(ctx), context.Canceled)
	wantValue(t, db, randomKey(2), valueOf(1, 30))
}

func TestEventsAreLoggedAndCounted(t *testing.T) {
	var log bytes.Buffer
	opts := small()
	opts.Logger = slog.New(slog.NewTextHandler(&log, nil))
	db := layered(t, opts, 40_000)
	must(t, db.Close())
	s := db.Stats()
	for event, count := range map[string]int64{"flush": s.Flushes, "compaction": s.Compactions, "stall": s.Stalls} {
		if logged := strings.Count(log.String(), "msg="+event+" "); int64(logged) != count || (count == 0 && event != "stall") {
			t.Errorf("%d %s events logged, %d counted", logged, event, count)
		}
	}
	if s.UserBytes != 40_000*46 || s.WriteAmplification < 2 {
		t.Errorf("%d bytes written, amplified %.2f times", s.UserBytes, s.WriteAmplification)
	}
}

func TestStoredFilterOptionsAreThoseOfTheLastWriter(t *testing.T) {
	want := FilterOptions{Kind: filter.KindRibbon, BitsPerKey: 7.5, Uniform: true, MemoryBytes: 9, Keyed: true, Prefix: sstable.PrefixRule{Delimiter: "::"}}
	db := reopen(t, reopen(t, openTemp(t, Options{}), withFilter(want)), Options{ReadOnly: true})
	if got, err := StoredFilterOptions(db.files.Dir); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

// A table can span a key and be older than a range tombstone on it, while an
// older run holds a version that is newer than both.
func TestKeyPutAfterDeleteRangeIsFoundBeneathAnOlderTable(t *testing.T) {
	opts := small()
	opts.Filter.Kind = filter.KindNone
	db := openTemp(t, opts)
	load(t, db, sequentialKey, 0, 30_000, 100)
	settle(t, db)
	key, after := sequentialKey(15_000), sequentialKey(15_001)
	must(t, errors.Join(db.Put(sequentialKey(1000), nil), db.Put(sequentialKey(29_000), nil)))
	settle(t, db)
	// Compact cuts that table in two. With these they make eight, which are joined.
	for i := range 6 {
		must(t, db.Put(sequentialKey(29_001+i), nil))
		settle(t, db)
	}
	snapshot, err := db.NewSnapshot()
	must(t, err)
	defer snapshot.Close()
	must(t, errors.Join(db.DeleteRange(key, after), db.Put(key, []byte("new")), db.Compact(t.Context(), key, after)))
	settle(t, db)
	wantValue(t, db, key, []byte("new"))
	if present, err := db.HasMany([][]byte{key}); err != nil || !present[0] {
		t.Errorf("HasMany = %v, %v", present, err)
	}
	if x, err := db.Explain(key); err != nil || !slices.ContainsFunc(x.Steps, func(s Step) bool { return s.Outcome == InDeletedRange && s.Reads == 0 }) {
		t.Errorf("no table was passed over: %+v, %v", x, err)
	}
}

// The API check does not look through an alias into an internal package.
func TestCorruptErrorKeepsItsFields(t *testing.T) {
	var err error = &CorruptError{File: "000007.table", Offset: int64(4096), Reason: "bad checksum"}
	wantError(t, err, ErrCorrupt)
	for _, part := range []string{"000007.table", "4096", "bad checksum"} {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q lacks %q", err, part)
		}
	}
}
