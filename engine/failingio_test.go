package engine

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
)

var (
	faultRuns   = flag.Int("fault.runs", 0, "how many runs with an injected failure the test of failing I/O makes")
	groupRounds = flag.Int("group.rounds", 0, "how many rounds the test of concurrent writers under failing I/O makes")
)

// An ioFault fails some sorts of call: one of them, or all until it is mended.
type ioFault struct {
	name  string
	err   error
	lasts bool
	ops   []simfs.Op // nil is all
}

var ioFaults = []ioFault{
	{"one I/O error", syscall.EIO, false, nil},
	{"full disk", syscall.ENOSPC, true, []simfs.Op{simfs.Create, simfs.Write, simfs.Mkdir, simfs.Link, simfs.Rename}},
	{"failing syncs", syscall.EIO, true, []simfs.Op{simfs.Sync, simfs.SyncDir}},
	{"too many open files", syscall.EMFILE, true, []simfs.Op{simfs.Create, simfs.Open, simfs.List, simfs.SyncDir, simfs.Lock}},
	{"dead device", syscall.EIO, true, nil},
}

// Each seed is one workload and one sort of fault, which strikes at the first
// call, then in a new run at the second, and so on to the last. Without
// -fault.runs it skips some calls.
func TestFailureAtEveryOperationIsReportedAndSurvived(t *testing.T) {
	var failures, crashes atomic.Int64
	runs, seeds := eachSeed(t, "fault.runs", sized(*faultRuns, 400, 25), func(t *testing.T, seed int) (runs int) {
		stride := sized(min(*faultRuns, 1), 5, 41)
		for at := 1 + seed%stride; ; at += stride {
			s := newSimulation(t, seed)
			if !s.runWithFault(ioFaults[seed%len(ioFaults)], int64(at)) {
				return runs
			}
			runs++
			failures.Add(int64(s.failures))
			crashes.Add(int64(s.checkCrashes()))
		}
	})
	if failures.Load() == 0 {
		t.Error("no call failed")
	}
	t.Logf("%d runs of %d workloads: %d calls returned the injected error; recovered from %d crash states after it",
		runs, seeds, failures.Load(), crashes.Load())
}

// runWithFault reports whether the workload made enough calls for the fault to strike.
func (s *simulation) runWithFault(f ioFault, at int64) bool {
	var calls, since atomic.Int64
	var mended atomic.Bool
	var struck atomic.Pointer[string]
	s.injected, s.readsFail = f.err, f.lasts && (f.ops == nil || slices.Contains(f.ops, simfs.Open))
	s.hook = func(fsys *simfs.FS, op simfs.Op, path string) error {
		if struck.Load() != nil && op.Changes() && since.Add(1)%32 == at%32 {
			s.imagine(fsys, true, fmt.Sprintf("before %s %s, with %s", op, path, *struck.Load()))
		}
		// The checks make far more calls than the workload, so no fault starts in one.
		if mended.Load() || (f.ops != nil && !slices.Contains(f.ops, op)) || (s.reading.Load() && struck.Load() == nil) {
			return nil
		}
		n := calls.Add(1)
		if n == at {
			fault := fmt.Sprintf("%s at call %d, %s %s", f.name, at, op, path)
			struck.Store(&fault)
		}
		if n == at || (n > at && f.lasts) {
			return f.err
		}
		return nil
	}
	defer func() {
		if s.Failed() && struck.Load() != nil {
			s.Log("the fault was", *struck.Load())
		}
	}()
	for step, after := 0, 0; step < 40 && after < 12; step++ {
		if s.step(); struck.Load() != nil {
			if after++; after%3 == 1 {
				s.imagine(s.fs, after != 7, "after a step with "+*struck.Load())
			}
		}
	}
	if s.db != nil && at%3 == 0 {
		s.close() // it returns, though the fault may last
	}

	// Once the fault is mended everything works at once, with no restart.
	mended.Store(true)
	if s.injected = nil; s.db == nil {
		s.open()
	}
	s.write()
	s.attempt(s.now, Synced, s.db.Sync)
	s.imagine(s.fs, true, "after the fault was mended")
	s.ok(s.db.WaitIdle(s.Context()))
	s.checkReads()
	s.close()
	wantOnlyLiveFiles(s, s.fs)
	return struck.Load() != nil
}

// Concurrent writers share log frames and syncs, and so share their failures.
// Each counts up in a pair of keys of its own, while calls fail at random.
func TestSharedCommitsKeepTheirPromisesWhileIOFails(t *testing.T) {
	const writers, writes = 4, 40
	var failures atomic.Int64
	rounds, _ := eachSeed(t, "group.rounds", sized(*groupRounds, 30, 4), func(t *testing.T, seed int) int {
		r := rand.New(rand.NewPCG(uint64(seed), 3))
		fsys, opts := simfs.New(), tinyOptions(r)
		opts.fs, opts.Durability = fsys, pick(r, Synced, Written)
		db := openAt(t, simDir, opts)

		var mu sync.Mutex // guards r, acknowledged and crashes
		var acknowledged [writers]int
		crashes := map[*simfs.FS][writers]int{}
		fsys.SetHook(func(op simfs.Op, _ string) error {
			defer runtime.Gosched()
			mu.Lock()
			defer mu.Unlock()
			switch n := r.IntN(30); {
			case n == 0 && op.Changes():
				return syscall.EIO
			case n == 1 && op.Changes() && opts.Durability == Synced:
				crashes[fsys.PowerCut(r, true)] = acknowledged
			case n == 1 && op.Changes():
				crashes[fsys.Kill()] = acknowledged
			}
			return nil
		})
		counted := func(db *DB, writer int) int {
			pair, err := db.MultiGet([][]byte{simKey(writer), simKey(writer + writers)})
			if err != nil || !bytes.Equal(pair[0], pair[1]) {
				t.Errorf("writer %d has half a batch: %.6q, %v", writer, pair, err)
				return -1
			}
			return registerNumber(pair[0])
		}
		var running sync.WaitGroup
		for writer := range writers {
			running.Go(func() {
				for n, last := 1, 0; n <= writes; n++ {
					b := db.NewBatch()
					switch err := errors.Join(b.Put(simKey(writer), registerValue(n)), b.Put(simKey(writer+writers), registerValue(n)), b.Commit()); {
					case err == nil:
						mu.Lock()
						acknowledged[writer], last = n, n
						mu.Unlock()
					case errors.Is(err, syscall.EIO):
						failures.Add(1)
					default:
						t.Error(err)
					}
					if got := counted(db, writer); got != last {
						t.Errorf("writer %d reads %d after write %d; want %d", writer, got, n, last)
					}
				}
			})
		}
		running.Wait()
		fsys.SetHook(nil)
		must(t, db.Close())
		for left, acknowledged := range crashes {
			db := openAt(t, simDir, Options{fs: left, ReadOnly: true, CacheBytes: 1})
			for writer, want := range acknowledged {
				if got := counted(db, writer); got < want {
					t.Fatalf("after a crash, writer %d is at %d, though %d was acknowledged", writer, got, want)
				}
			}
		}
		return 1
	})
	if failures.Load() == 0 {
		t.Error("no write failed")
	}
	t.Logf("%d rounds of %d writes, of which %d in all failed", rounds, writers*writes, failures.Load())
}
