package engine

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
)

var (
	linearHistories = flag.Int("linear.histories", 0, "how many histories the linearizability test checks")
	closeRounds     = flag.Int("close.rounds", 0, "how many busy stores the test of Close closes")
)

// yieldingFS gives other goroutines a turn during I/O, as a real device does.
func yieldingFS() *simfs.FS {
	fsys := simfs.New()
	fsys.SetHook(func(simfs.Op, string) error {
		runtime.Gosched()
		return nil
	})
	return fsys
}

// registers are the values of a few keys, as numbers. Zero is absent.
type registers [4]int

// A transition is what one call saw and wrote, all at one moment.
type transition struct {
	saw, wrote registers // untouched where nothing was seen or written
}

const (
	untouched = -1
	something = -2 // a value was there, and the call did not say which
)

var registerModel = porcupine.Model{
	Init: func() any { return registers{} },
	Step: func(state, input, _ any) (bool, any) {
		now, t := state.(registers), input.(transition)
		for i, saw := range t.saw {
			if saw != untouched && saw != now[i] && (saw != something || now[i] == 0) {
				return false, state
			}
			if t.wrote[i] != untouched {
				now[i] = t.wrote[i]
			}
		}
		return true, now
	},
}

// Values are long, so that a few writes fill a memtable.
func registerValue(n int) []byte { return fmt.Appendf(nil, "%d %s", n, valueOf(n, 300)) }

func registerNumber(value []byte) (n int) {
	if _, err := fmt.Sscanf(string(value), "%d ", &n); value != nil && (err != nil || !bytes.Equal(value, registerValue(n))) {
		return -3 // which no register ever holds
	}
	return n
}

// registerCall makes one random call, whose writes all have the value n.
func registerCall(t *testing.T, db *DB, fsys *simfs.FS, r *rand.Rand, n int) (transition, error) {
	none := registers{untouched, untouched, untouched, untouched}
	c := transition{none, none}
	i, value := r.IntN(len(none)), registerValue(n)
	j := (i + 1 + r.IntN(3)) % len(none)
	claimed := func(i int, added bool) {
		if c.saw[i] = something; added {
			c.saw[i], c.wrote[i] = 0, n
		}
	}
	switch choice := r.IntN(100); {
	case choice < 15:
		c.wrote[i] = n
		return c, db.Put(simKey(i), value)
	case choice < 30:
		c.wrote[i] = 0
		return c, db.Delete(simKey(i))
	case choice < 45:
		added, err := db.PutIfAbsent(simKey(i), value)
		claimed(i, added)
		return c, err
	case choice < 50:
		added, err := db.PutManyIfAbsent([]Item{{Key: simKey(i), Value: value}, {Key: simKey(j), Value: value}})
		if err == nil {
			claimed(i, added[0])
			claimed(j, added[1])
		}
		return c, err
	case choice < 60:
		b := db.NewBatch()
		clear(c.wrote[i:])
		c.wrote[i], c.wrote[j] = n, n
		return c, errors.Join(b.DeleteRange(simKey(i), nil), b.Put(simKey(i), value), b.Put(simKey(j), value), b.Commit())
	case choice < 63:
		path := fmt.Sprint("/source", n)
		fsys.Place(path, tableOf(t, entry.Entry{Kind: entry.Put, Key: simKey(i), Value: value}), true)
		c.wrote[i] = n
		return c, db.Ingest(context.Background(), []string{path})
	case choice < 80:
		got, err := db.Get(simKey(i))
		if c.saw[i] = registerNumber(got); errors.Is(err, ErrNotFound) {
			err = nil
		}
		return c, err
	case choice < 88:
		got, err := db.MultiGet([][]byte{simKey(0), simKey(1), simKey(2), simKey(3)})
		for i, value := range got {
			c.saw[i] = registerNumber(value)
		}
		return c, err
	case choice < 99:
		scan := db.Scan
		if choice < 93 {
			s, err := db.NewSnapshot()
			if err != nil {
				return c, err
			}
			defer s.Close()
			scan = s.Scan
		}
		c.saw = registers{}
		for e, err := range scan(nil) {
			if runtime.Gosched(); err != nil {
				return c, err
			}
			c.saw[e.Key[2]-'0'] = registerNumber(e.Value)
		}
		return c, nil
	}
	return c, db.Compact(context.Background(), nil, nil)
}

const historyClients, historyCalls = 5, 80 // the calls are those of each client

// A caller is registerCall or the like.
type caller func(t *testing.T, db *DB, fsys *simfs.FS, r *rand.Rand, n int) (transition, error)

// randomHistory lets several clients make calls on a new store, all at once.
func randomHistory(t *testing.T, seed int, call caller) []porcupine.Operation {
	fsys, opts := yieldingFS(), tinyOptions(rand.New(rand.NewPCG(uint64(seed), 0)))
	opts.fs = fsys
	db := openAt(t, simDir, opts)
	history := make([]porcupine.Operation, historyClients*historyCalls)
	var clock atomic.Int64
	var running sync.WaitGroup
	for client := range historyClients {
		running.Go(func() {
			r := rand.New(rand.NewPCG(uint64(seed), uint64(client)))
			for n := client * historyCalls; n < (client+1)*historyCalls; n++ {
				start := clock.Add(1)
				c, err := call(t, db, fsys, r, n+1)
				if history[n] = (porcupine.Operation{ClientId: client, Input: c, Call: start, Return: clock.Add(1)}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
	return history
}

func wantLinearizable(t *testing.T, history []porcupine.Operation) {
	if !porcupine.CheckOperations(registerModel, history) {
		slices.SortFunc(history, func(a, b porcupine.Operation) int { return int(a.Call - b.Call) })
		for _, op := range history {
			t.Logf("%d..%d: %+v", op.Call, op.Return, op.Input)
		}
		t.Error("the history is not linearizable")
	}
}

func TestHistoriesAreLinearizable(t *testing.T) {
	histories, _ := eachSeed(t, "linear.histories", sized(*linearHistories, 60, 8), func(t *testing.T, seed int) int {
		wantLinearizable(t, randomHistory(t, seed, registerCall))
		return 1
	})
	t.Logf("%d histories of %d calls", histories, historyClients*historyCalls)
}

func TestCloseDuringCallsIsSafeAndLeaksNothing(t *testing.T) {
	goroutines := runtime.NumGoroutine()
	rounds, _ := eachSeed(t, "close.rounds", sized(*closeRounds, 100, 10), func(t *testing.T, seed int) int {
		closeBusyStore(t, seed)
		return 1
	})
	// A goroutine that has done its work may take a moment to go.
	for wait := time.Millisecond; runtime.NumGoroutine() > goroutines; wait *= 2 {
		if time.Sleep(wait); wait > 10*time.Second {
			stacks := make([]byte, 1<<20)
			t.Fatalf("goroutines are left:\n%s", stacks[:runtime.Stack(stacks, true)])
		}
	}
	t.Logf("%d stores", rounds)
}

func closeBusyStore(t *testing.T, seed int) {
	r := rand.New(rand.NewPCG(uint64(seed), 0))
	fsys, opts := yieldingFS(), tinyOptions(r)
	// At these sizes memory is unmapped when it is freed, so a late use faults.
	opts.fs, opts.MemtableBytes, opts.CacheBytes = fsys, 32<<10, 32<<10
	db := openAt(t, simDir, opts)
	counted := func(i int) []byte { return fmt.Appendf(nil, "z%06d", i) }
	load(t, db, counted, 0, 100, 500)
	snapshot, err := db.NewSnapshot()
	must(t, err)
	it, err := snapshot.NewIterator(nil)
	must(t, err)
	it.First()

	var acknowledged, total atomic.Int64
	acknowledged.Store(100)
	work := []func(r *rand.Rand, n int) error{
		func(*rand.Rand, int) error {
			i := int(acknowledged.Load())
			err := db.Put(counted(i), valueOf(i, 500))
			if err == nil {
				acknowledged.Add(1)
			}
			return err
		},
		func(r *rand.Rand, _ int) error {
			i := r.IntN(int(acknowledged.Load()))
			got, err := db.Get(counted(i))
			if err == nil && !bytes.Equal(got, valueOf(i, 500)) {
				return fmt.Errorf("%s has a wrong value", counted(i))
			}
			return err
		},
		func(r *rand.Rand, n int) error {
			switch r.IntN(6) {
			case 0:
				var stream bytes.Buffer
				return errors.Join(db.Checkpoint(fmt.Sprint("/copy", n)), db.Backup(context.Background(), &stream))
			case 1:
				return db.WaitIdle(context.Background())
			case 2:
				return db.Compact(context.Background(), nil, nil)
			case 3:
				fsys.Place("/source", tableOf(t, entry.Entry{Kind: entry.Put, Key: []byte("ingested")}), true)
				return db.Ingest(context.Background(), []string{"/source"})
			}
			return errors.Join(db.Sync(), db.Flush())
		},
		func(r *rand.Rand, n int) error {
			db.Stats()
			_, estimateErr := db.EstimateKeys()
			_, explainErr := db.Explain(counted(r.IntN(200)))
			_, claimErr := db.PutIfAbsent(simKey(n), nil)
			_, snapshotErr := snapshot.HasMany([][]byte{counted(1), counted(99)})
			updateErr := db.Update(context.Background(), func(tx *Tx) error {
				_, err := tx.PutIfAbsent([]byte("tx"), nil)
				return errors.Join(err, tx.Delete([]byte("tx")))
			})
			return errors.Join(estimateErr, explainErr, claimErr, snapshotErr, updateErr)
		},
		func(r *rand.Rand, _ int) error {
			i := r.IntN(100)
			for e, err := range db.Scan(&IterOptions{Lower: counted(i), Upper: counted(i + 20)}) {
				if runtime.Gosched(); err != nil {
					return err
				} else if !bytes.Equal(e.Value, valueOf(i, 500)) {
					return fmt.Errorf("%s has a wrong value in a scan", e.Key)
				}
				i++
			}
			return nil
		},
	}
	closeAt := int64(1 + r.IntN(600))
	var running sync.WaitGroup
	for i, call := range work {
		running.Go(func() {
			r := rand.New(rand.NewPCG(uint64(seed), uint64(i)))
			var err error
			for n := 0; err == nil; n++ {
				// Two callers close it, at about the same time.
				if count := total.Add(1); count == closeAt || count == closeAt+1 {
					err = db.Close()
				} else {
					err = call(r, n)
				}
				runtime.Gosched()
			}
			if !errors.Is(err, ErrClosed) {
				t.Errorf("caller %d: %v", i, err)
			}
		})
	}
	running.Wait()
	if err := db.Close(); err != nil { // it is open only if every caller has failed
		wantError(t, err, ErrClosed)
	}

	if !bytes.Equal(it.Value(), valueOf(0, 500)) || it.Next() {
		t.Error("an open iterator lost its value, or moved")
	}
	if n := fsys.Handles(); n > 0 {
		t.Errorf("%d files are left open", n)
	}
	wantError(t, it.Close(), ErrClosed)
	must(t, snapshot.Close())
	if holders, memtables, tables := db.holders.Load(), db.totals.memtableBytes.Load(), db.files.OpenBytes.Load(); holders != 0 || memtables != 0 || tables != 0 {
		t.Errorf("the cache has %d holders; %d bytes of memtables and %d of tables are still held", holders, memtables, tables)
	}
	db = openAt(t, simDir, opts)
	for i := range int(acknowledged.Load()) {
		wantValue(t, db, counted(i), valueOf(i, 500))
	}
	wantAbsent(t, db, counted(int(acknowledged.Load())))
}
