package engine

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"io/fs"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/store/vfs"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openAt opens a store that is closed, if it still is open, when the test ends.
func openAt(t testing.TB, dir string, opts Options) *DB {
	t.Helper()
	if opts.fs == nil {
		opts.fs = unsyncedFS{}
	}
	db, err := Open(dir, &opts)
	must(t, err)
	t.Cleanup(func() {
		if err := db.Close(); err != nil && !errors.Is(err, ErrClosed) {
			t.Error(err)
		}
	})
	return db
}

func openTemp(t testing.TB, opts Options) *DB {
	t.Helper()
	return openAt(t, t.TempDir(), opts)
}

func reopen(t testing.TB, db *DB, opts Options) *DB {
	t.Helper()
	must(t, db.Close())
	return openAt(t, db.files.Dir, opts)
}

// small returns options under which a little data makes a tree of many tables.
func small() Options { return Options{MemtableBytes: 256 << 10, Durability: Buffered} }

func settle(t testing.TB, db *DB) Stats {
	t.Helper()
	must(t, db.Flush())
	must(t, db.WaitIdle(t.Context()))
	return db.Stats()
}

// randomKey returns the i-th of a sequence of distinct, scattered 16-byte keys.
func randomKey(i int) []byte {
	x := uint64(i+1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>31) * 0xd6e8feb86659fd93
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), x^x>>29), uint64(i))
}

func sequentialKey(i int) []byte { return binary.BigEndian.AppendUint64([]byte("seq/"), uint64(i)) }

// valueOf returns size bytes that depend on i and do not compress.
func valueOf(i, size int) []byte {
	r, value := rand.NewPCG(uint64(i), 1), make([]byte, 0, size+8)
	for len(value) < size {
		value = binary.LittleEndian.AppendUint64(value, r.Uint64())
	}
	return value[:size]
}

func load(t testing.TB, db *DB, key func(int) []byte, from, to, valueSize int) {
	t.Helper()
	for i := from; i < to; i++ {
		if err := db.Put(key(i), valueOf(i, valueSize)); err != nil {
			t.Fatal(err)
		}
	}
}

func wantValue(t testing.TB, db *DB, key, want []byte) {
	t.Helper()
	if got, err := db.Get(key); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("Get(%.40q) = %.40q, %v; want %.40q", key, got, err, want)
	}
}

func wantAbsent(t testing.TB, db *DB, key []byte) {
	t.Helper()
	if got, err := db.Get(key); !errors.Is(err, ErrNotFound) {
		t.Fatalf("Get(%.40q) = %.40q, %v; want ErrNotFound", key, got, err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v; want %v", err, want)
	}
}

// testClock stands still until it is advanced.
type testClock struct{ elapsed atomic.Int64 }

func (c *testClock) now() time.Time          { return time.Unix(1_800_000_000, c.elapsed.Load()) }
func (c *testClock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// unsyncedFS is the real file system without the waits for the device, which
// matter only to the tests of power loss.
type unsyncedFS struct{ vfs.OS }

type unsyncedFile struct{ vfs.File }

func (unsyncedFS) SyncDir(string) error { return nil }
func (unsyncedFile) Sync() error        { return nil }

func (u unsyncedFS) Pin(dir string) (vfs.FS, vfs.Anchor, error) {
	pinned, anchor, err := u.OS.Pin(dir)
	if err != nil {
		return nil, nil, err
	}
	return unsyncedFS{pinned.(vfs.OS)}, anchor, nil
}

func (u unsyncedFS) Create(path string, perm fs.FileMode) (vfs.File, error) {
	file, err := u.OS.Create(path, perm)
	if err != nil {
		return nil, err
	}
	return unsyncedFile{file}, nil
}

func TestMain(m *testing.M) {
	// A ballast makes the collector run less often, which takes a quarter off the time
	// of the tests: they open thousands of small stores. It would distort benchmarks.
	var ballast []byte
	if flag.Parse(); flag.Lookup("test.bench").Value.String() == "" {
		ballast = make([]byte, 128<<20)
	}
	m.Run()
	runtime.KeepAlive(ballast)
}
