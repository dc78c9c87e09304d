package engine

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
)

var errWriterFault = errors.New("a fault of the writer's device")

// A busyWriter does to a store's files all that a writer can, for others to watch.
// Its attempts to write are numbered, and each stores its number as nthWrite does.
type busyWriter struct {
	*testing.T
	*rand.Rand
	fs     *simfs.FS
	db     *DB
	state  simState
	calm   atomic.Bool  // no faults for now
	handed atomic.Int64 // the last attempt that the system has for certain

	mu        sync.Mutex // guards the rest
	states    []simState // after each attempt, had it succeeded
	succeeded map[int]bool
}

func newBusyWriter(t *testing.T, seed int) *busyWriter {
	w := &busyWriter{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 1)), fs: yieldingFS(), states: []simState{{}}, succeeded: map[int]bool{}}
	w.open()
	return w
}

func (w *busyWriter) open() {
	opts := tinyOptions(w.Rand)
	opts.fs = w.fs
	w.db = openAt(w, simDir, opts)
}

// failSometimes makes commits fail, and manifests be taken back.
func (w *busyWriter) failSometimes() {
	var calls atomic.Int64
	w.fs.SetHook(func(op simfs.Op, _ string) error {
		if (op == simfs.Write || op == simfs.Sync || op == simfs.SyncDir) && !w.calm.Load() && calls.Add(1)%41 == 0 {
			return errWriterFault
		}
		return nil
	})
	w.Cleanup(func() { w.calm.Store(true) })
}

func (w *busyWriter) ok(err error) bool {
	if err != nil && !errors.Is(err, errWriterFault) {
		w.Fatal(err)
	}
	return err == nil
}

// attempt calls prepare, which makes the next state and returns the call that writes it.
func (w *busyWriter) attempt(prepare func(n int, next *simState) func() error) bool {
	n, next := len(w.states), w.state
	write := prepare(n, &next)
	w.mu.Lock()
	w.states = append(w.states, next)
	w.mu.Unlock()
	if !w.ok(write()) {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.state, w.succeeded[n] = next, true
	return true
}

func (w *busyWriter) step() {
	ctx, handed := context.Background(), false
	switch choice := w.IntN(100); {
	case choice < 2:
		w.calm.Store(true)
		must(w, w.db.Close())
		w.open()
		w.Cleanup(func() { w.calm.Store(true) })
		w.calm.Store(false)
		handed = true
	case choice < 4:
		handed = w.ok(w.db.Compact(ctx, nil, nil))
	case choice < 7: // it takes a sequence number that no log has
		handed = w.attempt(func(n int, next *simState) func() error {
			next[0] = strconv.Itoa(n)
			w.fs.Place("/source", tableOf(w, entry.Entry{Kind: entry.Put, Key: simKey(0), Value: []byte(next[0])}), true)
			return func() error { return w.db.Ingest(ctx, []string{"/source"}) }
		})
	case choice < 8:
		var stream bytes.Buffer
		handed = w.ok(w.db.Backup(ctx, &stream)) && w.ok(w.db.Replace(ctx, &stream))
	case choice < 10: // too much for the manifest, and between the keys
		w.ok(w.db.DeletePrefix(slices.Concat(simKey(w.IntN(simKeys)), []byte("/"), valueOf(w.Int(), 2500))))
	case choice < 16:
		handed = w.ok(w.db.Sync())
	default:
		handed = w.attempt(func(n int, next *simState) func() error {
			b := w.db.NewBatch()
			nthWrite(w.T, n, next, b)
			return b.Commit
		}) && w.db.opts.Durability != Buffered
	}
	if handed {
		w.handed.Store(int64(writesIn(w.state)))
	}
}

// had reports whether s is the state after some attempt, and whether that has succeeded.
func (w *busyWriter) had(s simState) (attempted, succeeded bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := writesIn(s)
	return n < len(w.states) && w.states[n] == s, w.succeeded[n]
}

// interrupt makes the writer take some steps ahead of some of an outsider's calls, and
// returns how many it has taken. Only the test's goroutine may make those calls.
func (w *busyWriter) interrupt(o *outsider, oneIn int) (steps *int) {
	steps = new(int)
	o.setHook(func(simfs.Op, string) error {
		if w.IntN(oneIn) == 0 {
			for range pick(w.Rand, 1, 2, 4, 20) {
				w.step()
				*steps++
			}
		}
		return nil
	})
	return steps
}
