package vfs_test

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

const pooledFiles = 30

// pools returns a file system of files that each hold their number, and pools on it.
func pools(t *testing.T, limits ...int) (fsys *simfs.FS, pools []*vfs.Pool, handles [][]*vfs.Handle) {
	fsys = simfs.New()
	for i := range pooledFiles {
		fsys.Place(fmt.Sprint(i), []byte{byte(i)}, true)
	}
	for _, limit := range limits {
		pool := vfs.NewPool(fsys, limit)
		t.Cleanup(pool.Close)
		var own []*vfs.Handle
		for i := range pooledFiles {
			own = append(own, pool.Handle(fmt.Sprint(i)))
		}
		pools, handles = append(pools, pool), append(handles, own)
	}
	return fsys, pools, handles
}

func read(t *testing.T, handles []*vfs.Handle, i int) {
	var b [1]byte
	if _, err := handles[i].ReadAt(b[:], 0); err != nil || int(b[0]) != i {
		t.Errorf("file %d holds %d, %v", i, b[0], err)
	}
}

// limitHandles makes opening fail once so many files are open.
func limitHandles(fsys *simfs.FS, limit int) {
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if (op == simfs.Open || op == simfs.Create) && fsys.Handles() >= limit {
			return syscall.EMFILE
		}
		return nil
	})
}

func TestDefaultPoolsShareAQuarterOfTheLimit(t *testing.T) {
	fsys, all, handles := pools(t, 20, 0, 0, 0)
	fsys.Descriptors().Limit = func() int { return 48 }
	for _, own := range handles {
		for i := range own {
			read(t, own, i)
		}
	}
	for i, want := range []int{20, 4, 4, 4} {
		if got := all[i].Len(); got < want-1 || got > want+1 || fsys.Handles() != 20+12 {
			t.Errorf("pool %d has %d of the %d open files; want about %d of 32", i, got, fsys.Handles(), want)
		}
	}
}

func TestNewFileTakesADescriptorFromAnIdleTable(t *testing.T) {
	fsys, all, handles := pools(t, 100)
	limitHandles(fsys, 10)
	for i := range pooledFiles {
		read(t, handles[0], i)
	}
	for i := range 10 {
		f, err := fsys.Create(fmt.Sprint("new", i), 0o666)
		must(t, err)
		defer f.Close()
		if got := all[0].Len(); got != 9-i {
			t.Fatalf("beside %d new files, the pool has %d", i+1, got)
		}
	}
	_, err := fsys.Create("one too many", 0o666)
	wantError(t, err, syscall.EMFILE)
}

func TestPoolsTakeFromEachOtherWithoutDeadlock(t *testing.T) {
	fsys, _, handles := pools(t, 0, 0, 3, 100)
	fsys.Descriptors().Limit = func() int { return 24 }
	limitHandles(fsys, 16)
	var readers sync.WaitGroup
	for seed := range 8 {
		readers.Go(func() {
			r := rand.New(rand.NewPCG(uint64(seed), 0))
			for range 500 {
				read(t, handles[r.IntN(len(handles))], r.IntN(pooledFiles))
			}
		})
	}
	readers.Wait()
}

func TestReadsOfOneFileOverlap(t *testing.T) {
	fsys, _, handles := pools(t, 1)
	var reads atomic.Int32
	first, second := make(chan struct{}), make(chan struct{})
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Read && reads.Add(1) == 1 {
			close(first)
			<-second
		}
		return nil
	})
	var slow sync.WaitGroup
	slow.Go(func() { read(t, handles[0], 1) })
	<-first
	read(t, handles[0], 1)
	close(second)
	slow.Wait()
}
