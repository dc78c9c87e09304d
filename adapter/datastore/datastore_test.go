package datastore_test

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	dstest "github.com/ipfs/go-datastore/test"

	"github.com/tamisdb/tamis/adapter/datastore"
	"github.com/tamisdb/tamis/engine"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, opts engine.Options) *datastore.Datastore {
	t.Helper()
	opts.Durability = engine.Buffered
	d, err := datastore.Open(t.TempDir(), &opts)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func TestPassesTheLibrarysConformanceSuite(t *testing.T) {
	dstest.SubtestAll(t, open(t, engine.Options{MemtableBytes: 256 << 10}))
}

func TestKeysExpireAndSetTTLMovesTheTime(t *testing.T) {
	var seconds atomic.Int64
	at := func(s int64) time.Time { return time.Unix(1e9+s, 0) }
	d, ctx := open(t, engine.Options{Clock: func() time.Time { return at(seconds.Load()) }}), t.Context()
	key, child := ds.NewKey("a"), ds.NewKey("a/b")
	wantExpiry := func(key ds.Key, want time.Time, wantErr error) {
		t.Helper()
		if got, err := d.GetExpiration(ctx, key); !got.Equal(want) || !errors.Is(err, wantErr) {
			t.Fatalf("%s expires at %v, %v; want %v, %v", key, got, err, want, wantErr)
		}
	}
	must(t, d.Put(ctx, child, nil))
	wantExpiry(child, time.Time{}, nil)
	wantExpiry(key, time.Time{}, ds.ErrNotFound)
	must(t, d.PutWithTTL(ctx, key, []byte("v"), 10*time.Second))
	wantExpiry(key, at(10), nil)

	seconds.Store(5)
	must(t, d.SetTTL(ctx, key, 20*time.Second))
	wantExpiry(key, at(25), nil)
	if got := all(t, d, query.Query{ReturnExpirations: true}); string(got[0].Value) != "v" || !got[0].Expiration.Equal(at(25)) {
		t.Errorf("query gave %+v", got)
	}
	if err := d.SetTTL(ctx, key, 0); !errors.Is(err, engine.ErrInvalid) {
		t.Errorf("SetTTL of 0: %v", err)
	}

	seconds.Store(26)
	wantExpiry(key, time.Time{}, ds.ErrNotFound)
	if err := d.SetTTL(ctx, key, time.Hour); !errors.Is(err, ds.ErrNotFound) {
		t.Errorf("SetTTL of an expired key: %v", err)
	}
}

func TestSetTTLNeverUndoesAWrite(t *testing.T) {
	d, ctx, key := open(t, engine.Options{}), t.Context(), ds.NewKey("k")
	var done atomic.Bool
	var wg sync.WaitGroup
	defer wg.Wait()
	defer done.Store(true)
	must(t, d.Put(ctx, key, nil))
	wg.Go(func() {
		for !done.Load() {
			if err := d.SetTTL(ctx, key, time.Hour); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for i := range 5000 {
		must(t, d.Put(ctx, key, []byte(strconv.Itoa(i))))
		if got, err := d.Get(ctx, key); string(got) != strconv.Itoa(i) {
			t.Fatalf("put %d, got %q, %v", i, got, err)
		}
	}
}

func TestOverlongKeyIsAbsentAndCannotBePut(t *testing.T) {
	d, ctx := open(t, engine.Options{}), t.Context()
	longest := ds.NewKey(strings.Repeat("k", engine.MaxKeyBytes-1)) // after the slash
	overlong := ds.NewKey(longest.String() + "k")

	b, err := d.Batch(ctx)
	must(t, err)
	must(t, errors.Join(b.Delete(ctx, overlong), b.Put(ctx, longest, nil), b.Commit(ctx), d.Delete(ctx, overlong)))
	for key, want := range map[ds.Key]bool{longest: true, overlong: false} {
		if has, err := d.Has(ctx, key); has != want || err != nil {
			t.Errorf("Has of %d bytes = %v, %v", len(key.String()), has, err)
		}
	}
	_, getErr := d.Get(ctx, overlong)
	_, sizeErr := d.GetSize(ctx, overlong)
	_, expiryErr := d.GetExpiration(ctx, overlong)
	for i, err := range []error{getErr, sizeErr, expiryErr, d.SetTTL(ctx, overlong, time.Hour)} {
		if err != ds.ErrNotFound { //nolint:errorlint // users of the library compare so
			t.Errorf("call %d: %v", i, err)
		}
	}
	if got := all(t, d, query.Query{Prefix: overlong.String()}); len(got) > 0 {
		t.Errorf("a query found %d keys", len(got))
	}
	for i, err := range []error{d.Put(ctx, overlong, nil), d.PutWithTTL(ctx, overlong, nil, time.Hour), b.Put(ctx, overlong, nil)} {
		if !errors.Is(err, engine.ErrTooLarge) {
			t.Errorf("put %d: %v", i, err)
		}
	}
}

func TestSecondCommitWritesNothing(t *testing.T) {
	d, ctx, key := open(t, engine.Options{}), t.Context(), ds.NewKey("k")
	b, err := d.Batch(ctx)
	must(t, err)
	must(t, b.Put(ctx, key, nil))
	must(t, b.Commit(ctx))
	must(t, d.Delete(ctx, key))
	must(t, b.Commit(ctx))
	if present, err := d.Has(ctx, key); present || err != nil {
		t.Errorf("Has = %v, %v", present, err)
	}
}

func TestDiskUsageCountsLogsAndFallsAfterGarbageCollection(t *testing.T) {
	d, ctx, key := open(t, engine.Options{}), t.Context(), ds.NewKey("k")
	value := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value)
	must(t, d.Put(ctx, key, value))
	must(t, d.Sync(ctx, key))
	before, err := d.DiskUsage(ctx)
	must(t, err)
	must(t, d.Delete(ctx, key))
	must(t, d.CollectGarbage(ctx))
	must(t, d.DB().WaitIdle(ctx))
	after, err := d.DiskUsage(ctx)
	must(t, err)
	if before < 1<<20 || after > before/2 {
		t.Errorf("%d bytes with the value, %d without", before, after)
	}
}

func TestDiskUsageCountsValueFilesWhereverTheDirectoryMoves(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open directory cannot be moved")
	}
	ctx, dir, moved := t.Context(), filepath.Join(t.TempDir(), "store"), filepath.Join(t.TempDir(), "moved")
	d, err := datastore.Open(dir, nil)
	must(t, err)
	defer d.Close()
	must(t, os.Rename(dir, moved))
	must(t, os.Mkdir(dir, 0o700))
	must(t, os.WriteFile(filepath.Join(dir, "stranger"), make([]byte, 1000), 0o600))
	value := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value)
	must(t, d.Put(ctx, ds.NewKey("k"), value))
	must(t, d.DB().Flush())
	must(t, d.DB().WaitIdle(ctx))

	files, err := os.ReadDir(moved)
	must(t, err)
	var want uint64
	for _, file := range files {
		info, err := file.Info()
		must(t, err)
		want += uint64(info.Size())
	}
	if got, err := d.DiskUsage(ctx); got != want || got < 1<<20 || d.DB().Stats().ValueFiles != 1 {
		t.Errorf("DiskUsage = %d, %v; the files have %d bytes", got, err, want)
	}
	must(t, d.Close())
	if _, err := d.DiskUsage(ctx); !errors.Is(err, engine.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestStoreInMemoryUsesNoDisk(t *testing.T) {
	other := t.TempDir()
	must(t, os.WriteFile(filepath.Join(other, "stranger"), make([]byte, 1000), 0o600))
	for _, dir := range []string{"", other, filepath.Join(other, "missing")} {
		d, err := datastore.Open(dir, &engine.Options{InMemory: true})
		must(t, err)
		must(t, d.Put(t.Context(), ds.NewKey("k"), make([]byte, 10_000)))
		must(t, d.DB().Flush())
		if size, err := d.DiskUsage(t.Context()); size != 0 || err != nil {
			t.Errorf("%q: DiskUsage = %d, %v", dir, size, err)
		}
		must(t, d.Close())
	}
}

func TestReadOnlyStoreReadsAndSyncsButRefusesWrites(t *testing.T) {
	dir, ctx, key := t.TempDir(), t.Context(), ds.NewKey("k")
	d, err := datastore.Open(dir, nil)
	must(t, err)
	must(t, d.Put(ctx, key, []byte("abc")))
	must(t, d.Close())

	d, err = datastore.Open(dir, &engine.Options{ReadOnly: true})
	must(t, err)
	defer d.Close()
	if size, err := d.GetSize(ctx, key); size != 3 {
		t.Errorf("GetSize = %d, %v", size, err)
	}
	must(t, d.Sync(ctx, key))
	if err := d.Delete(ctx, key); !errors.Is(err, engine.ErrReadOnly) {
		t.Errorf("Delete: %v", err)
	}
}
