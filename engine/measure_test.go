package engine

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
)

// diskUse returns the size and the number of the files of a store on the real file system.
func diskUse(t testing.TB, db *DB) (size, files int64) {
	t.Helper()
	entries, err := os.ReadDir(db.files.Dir)
	must(t, err)
	for _, e := range entries {
		info, err := e.Info()
		if os.IsNotExist(err) { // a merge has just replaced it
			continue
		}
		must(t, err)
		size, files = size+info.Size(), files+1
	}
	return size, files
}

// wantDiskAtRest waits for the store, with no Flush, and checks the size of all its files.
func wantDiskAtRest(t *testing.T, db *DB, limit int) {
	t.Helper()
	must(t, db.WaitIdle(t.Context()))
	if size, _ := diskUse(t, db); size > int64(limit) {
		t.Fatalf("the files hold %d bytes; want at most %d", size, limit)
	}
}

func bytesWritten(db *DB) int64 {
	s := db.Stats()
	return s.LogBytes + s.FlushBytes + s.CompactionBytes
}

// skippedBy returns how many dead entries do stepped over. It must close its iterators.
func skippedBy(db *DB, do func()) int64 {
	before := db.Stats().SkippedEntries
	do()
	return db.Stats().SkippedEntries - before
}

// endKey returns the first or the last key, or nil.
func endKey(t testing.TB, r reader, first bool) []byte {
	t.Helper()
	it, err := r.NewIterator(nil)
	must(t, err)
	if first {
		it.First()
	} else {
		it.Last()
	}
	key := append([]byte(nil), it.Key()...)
	must(t, it.Close())
	return key
}

// A gate holds up the first call of some sort, on files with some extension.
type gate struct {
	reached chan struct{}
	open    func()
}

func newGate(t *testing.T, fsys *simfs.FS, held simfs.Op, ext string) gate {
	reached, opened := make(chan struct{}), make(chan struct{})
	first := make(chan struct{}, 1)
	first <- struct{}{}
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op == held && filepath.Ext(path) == ext {
			select {
			case <-first:
				close(reached)
				<-opened
			default:
			}
		}
		return nil
	})
	g := gate{reached, sync.OnceFunc(func() { close(opened) })}
	t.Cleanup(g.open)
	return g
}

// inBackground starts a call, whose error arrives on the channel.
func inBackground(call func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return result
}
