package engine

import (
	"slices"
	"sync"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// readAheadCounts are the bytes that were read, with and without being asked for first.
type readAheadCounts struct {
	mu                          sync.Mutex // guards the rest, and the hints of each file
	announced, surprise, hinted int64
}

type watchedFS struct {
	vfs.FS
	counts *readAheadCounts
}

type watchedFile struct {
	vfs.File
	counts *readAheadCounts
	hints  [][2]int64
}

func (w watchedFS) Pin(dir string) (vfs.FS, vfs.Anchor, error) {
	pinned, anchor, err := w.FS.Pin(dir)
	return watchedFS{pinned, w.counts}, anchor, err
}

func (w watchedFS) Open(path string) (vfs.File, error) {
	file, err := w.FS.Open(path)
	if err != nil {
		return nil, err
	}
	return &watchedFile{File: file, counts: w.counts}, nil
}

func (f *watchedFile) Prefetch(offset, length int64) {
	f.counts.mu.Lock()
	defer f.counts.mu.Unlock()
	f.hints, f.counts.hinted = append(f.hints, [2]int64{offset, offset + length}), f.counts.hinted+length
}

func (f *watchedFile) ReadAt(b []byte, offset int64) (int, error) {
	f.counts.mu.Lock()
	defer f.counts.mu.Unlock()
	middle := offset + int64(len(b)/2)
	if slices.ContainsFunc(f.hints, func(h [2]int64) bool { return h[0] <= middle && middle < h[1] }) {
		f.counts.announced += int64(len(b))
	} else {
		f.counts.surprise += int64(len(b))
	}
	return f.File.ReadAt(b, offset)
}

func TestLongScansReadAheadInBothDirectionsAndShortOnesDoNot(t *testing.T) {
	for _, size := range []int{1000, chunkBytes} { // in tables, and in value files
		fsys, keys := simfs.New(), (8<<20)/size
		db := openAt(t, simDir, Options{fs: fsys, Durability: Buffered})
		load(t, db, randomKey, 0, keys, size)
		must(t, db.Close())
		for _, forward := range []bool{true, false} {
			for _, length := range []int{2, keys} {
				counts := new(readAheadCounts)
				db := openAt(t, simDir, Options{fs: watchedFS{fsys, counts}, ReadOnly: true})
				must(t, db.WaitIdle(t.Context()))
				it, err := db.NewIterator(nil)
				must(t, err)
				move := it.Prev
				if forward {
					move = it.Next
				}
				for range length {
					if !move() {
						t.Fatal("the scan ended early:", it.Err())
					}
				}
				must(t, it.Close())
				must(t, db.Close())
				if (length == 2 && counts.hinted > 0) || (length == keys && counts.announced < 9*counts.surprise) {
					t.Errorf("%d values of %d bytes, forward %v: %d bytes were asked for, %d of them read, and %d read unasked",
						length, size, forward, counts.hinted, counts.announced, counts.surprise)
				}
			}
		}
	}
}
