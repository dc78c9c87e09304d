package sstable_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func keyOf(i int) []byte { return fmt.Appendf(nil, "%06d", i) }

// evenEntries returns entries of every sort for the even keys below 2n.
func evenEntries(n int) (entries []sstable.Entry) {
	for i := range n {
		e := sstable.Entry{Key: keyOf(2 * i), Deleted: i%7 == 3}
		if !e.Deleted {
			e.Value = bytes.Repeat(e.Key, i%20)
		}
		if !e.Deleted && i%5 == 0 {
			e.Expires = time.Unix(int64(i+1), 0)
		}
		entries = append(entries, e)
	}
	return entries
}

func write(t *testing.T, entries []sstable.Entry, opts *sstable.WriterOptions) string {
	path := filepath.Join(t.TempDir(), "t.table")
	w, err := sstable.Create(path, opts)
	must(t, err)
	for _, e := range entries {
		if e.Deleted {
			must(t, w.Delete(e.Key))
		} else {
			must(t, w.PutExpiring(e.Key, e.Value, e.Expires))
		}
	}
	must(t, w.Close())
	return path
}

func open(t *testing.T, path string, opts *sstable.ReaderOptions) *sstable.Reader {
	r, err := sstable.Open(path, opts)
	must(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func same(a, b sstable.Entry) bool {
	return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && a.Expires.Equal(b.Expires) && a.Deleted == b.Deleted
}

// collect scribbles on each entry, which must not disturb the scan.
func collect(r *sstable.Reader, opts *sstable.ScanOptions) (entries []sstable.Entry, err error) {
	for e, err := range r.Scan(opts) {
		if err != nil {
			return entries, err
		}
		entries = append(entries, sstable.Entry{Key: bytes.Clone(e.Key), Value: bytes.Clone(e.Value), Expires: e.Expires, Deleted: e.Deleted})
		clear(e.Key)
		clear(e.Value)
	}
	return entries, nil
}

func TestReaderGivesBackWhatWasWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for i, n := range []int{0, 1, 2, 300, 3000, 3000} {
		entries := evenEntries(n)
		if i%2 == 1 {
			entries = slices.Insert(entries, 0, sstable.Entry{Value: []byte("of the empty key")})
		}
		path := write(t, entries, &sstable.WriterOptions{BlockBytes: 64 << i, FilterKind: filter.Kind(i % 4), Compression: sstable.Compression(i % 2)})
		r := open(t, path, &sstable.ReaderOptions{CacheBytes: i % 2})
		for _, want := range entries {
			if got, found, err := r.Get(want.Key); err != nil || !found || !same(got, want) || !r.MayContain(want.Key) {
				t.Fatalf("Get = %+v, %v, %v; want %+v", got, found, err, want)
			}
			if _, found, err := r.Get(append(want.Key, 0)); err != nil || found {
				t.Fatalf("Get of the key after %s = %v, %v", want.Key, found, err)
			}
		}
		bound := func() []byte {
			return [][]byte{nil, {}, keyOf(random.IntN(2*n + 3)), keyOf(random.IntN(2*n + 3))}[random.IntN(4)]
		}
		for range 40 {
			o := sstable.ScanOptions{Lower: bound(), Upper: bound()}
			want := slices.DeleteFunc(slices.Clone(entries), func(e sstable.Entry) bool {
				return bytes.Compare(e.Key, o.Lower) < 0 || (o.Upper != nil && bytes.Compare(e.Key, o.Upper) >= 0)
			})
			if got, err := collect(r, &o); err != nil || !slices.EqualFunc(got, want, same) {
				t.Fatalf("a scan of %q gave %d entries, %v; want %d", o, len(got), err, len(want))
			}
		}
	}
}

func TestMissCostsNoReadAndHitOne(t *testing.T) {
	const keys = 20_000
	r := open(t, write(t, evenEntries(keys), nil), nil)
	passed := 0
	for i := range 2 * keys {
		key, before := keyOf(i*7919%(2*keys)), r.Reads()
		_, found, err := r.Get(key)
		must(t, err)
		allowed := int64(0)
		if r.MayContain(key) {
			passed, allowed = passed+1, 1
		}
		if reads := r.Reads() - before; reads > allowed || (i == 0 && reads != 1) {
			t.Fatalf("%s, found %v, took %d reads", key, found, reads)
		}
	}
	if passed < keys || passed > keys+keys/50 {
		t.Errorf("the filter passed %d keys, of which %d are there", passed, keys)
	}
}

func TestReaderSeesNewestVersionsInAStoresKeyedTable(t *testing.T) {
	dir := t.TempDir()
	db, err := engine.Open(dir, &engine.Options{Durability: engine.Buffered, Filter: engine.FilterOptions{Keyed: true}})
	must(t, err)
	defer db.Close()
	var want []sstable.Entry
	for _, value := range []string{"old", "new"} {
		want = nil
		for i := range 100 {
			must(t, db.Put(keyOf(i), []byte(value)))
			want = append(want, sstable.Entry{Key: keyOf(i), Value: []byte(value)})
		}
		snapshot, err := db.NewSnapshot()
		must(t, err)
		defer snapshot.Close()
	}
	must(t, db.Flush())
	paths, err := filepath.Glob(filepath.Join(dir, "*.table"))
	must(t, err)
	if info, err := sstable.Inspect(paths[0]); err != nil || info.Entries != 200 || !info.Keyed {
		t.Fatalf("%+v, %v", info, err)
	}
	r := open(t, paths[0], nil)
	if got, err := collect(r, nil); err != nil || !slices.EqualFunc(got, want, same) {
		t.Errorf("a scan gave %d entries, %v", len(got), err)
	}
	for _, e := range want {
		if got, _, err := r.Get(e.Key); err != nil || !same(got, e) {
			t.Fatalf("Get = %+v, %v; want %+v", got, err, e)
		}
	}
}

func TestDamageGivesRightEntriesOrErrCorrupt(t *testing.T) {
	entries := evenEntries(40)
	path := write(t, entries, &sstable.WriterOptions{BlockBytes: 256})
	data, err := os.ReadFile(path)
	must(t, err)
	var atOpen, later int
	for at := 0; at < len(data); at += 11 {
		damaged := bytes.Clone(data)
		damaged[at] ^= 0x10
		must(t, os.WriteFile(path, damaged, 0o666))
		r, err := sstable.Open(path, nil)
		if errors.Is(err, engine.ErrCorrupt) {
			atOpen++
			continue
		}
		must(t, err)
		got, err := collect(r, nil)
		if errors.Is(err, engine.ErrCorrupt) && slices.EqualFunc(got, entries[:len(got)], same) {
			later++
		} else if err != nil || !slices.EqualFunc(got, entries, same) {
			t.Fatalf("with byte %d damaged, a scan gave %d entries, %v", at, len(got), err)
		}
		for _, want := range entries {
			if got, _, err := r.Get(want.Key); !errors.Is(err, engine.ErrCorrupt) && !same(got, want) {
				t.Fatalf("with byte %d damaged, Get = %+v, %v; want %+v", at, got, err, want)
			}
		}
		must(t, r.Close())
	}
	if atOpen == 0 || later == 0 {
		t.Errorf("Open found %d faults, and scans %d", atOpen, later)
	}
}

func TestOpenRefusesBadArguments(t *testing.T) {
	path := write(t, nil, nil)
	if _, err := sstable.Open(path+"x", nil); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if _, err := sstable.Open(path, &sstable.ReaderOptions{CacheBytes: -1}); !errors.Is(err, engine.ErrInvalid) {
		t.Errorf("a negative cache: %v", err)
	}
}

func TestScanDoesNotKeepItsBounds(t *testing.T) {
	r := open(t, write(t, evenEntries(10), nil), nil)
	opts := sstable.ScanOptions{Lower: keyOf(4), Upper: keyOf(8)}
	scan := r.Scan(&opts)
	clear(opts.Lower)
	clear(opts.Upper)
	var keys []string
	for e, err := range scan {
		must(t, err)
		keys = append(keys, string(e.Key))
	}
	if want := []string{"000004", "000006"}; !slices.Equal(keys, want) {
		t.Errorf("got %q; want %q", keys, want)
	}
}

func TestCloseEndsScansAndLookups(t *testing.T) {
	r := open(t, write(t, evenEntries(1000), nil), nil)
	var lookups sync.WaitGroup
	for range 4 {
		lookups.Go(func() {
			for i := range 1000 {
				if _, found, err := r.Get(keyOf(2 * i)); !found && !errors.Is(err, engine.ErrClosed) {
					t.Errorf("Get: %v", err)
				}
			}
		})
	}
	var steps []error
	for _, err := range r.Scan(nil) {
		if steps = append(steps, err); err == nil {
			must(t, r.Close())
		}
	}
	lookups.Wait()
	_, _, getErr := r.Get(keyOf(0))
	if len(steps) != 2 || !r.MayContain(keyOf(0)) {
		t.Fatalf("the scan's steps were %v, and MayContain is %v", steps, r.MayContain(keyOf(0)))
	}
	for i, err := range []error{steps[1], getErr, r.Close()} {
		if !errors.Is(err, engine.ErrClosed) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}
