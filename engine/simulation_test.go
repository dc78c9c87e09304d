package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

// A promise is what the store has undertaken at one moment. It indexes the
// states of a simulation: none before synced may follow a power cut, and none
// before written the death of the process.
type promise struct {
	synced, written int
	checkpoint      string // the last that was completed
	checkpointed    simState
}

// A simulation runs a random workload, restarts and crashes included, on a
// simulated file system. Its goroutine is the only one that writes.
type simulation struct {
	*testing.T
	*rand.Rand
	hook      func(fsys *simfs.FS, op simfs.Op, path string) error
	injected  error // the one error that calls may return
	failures  int   // calls that returned it
	readsFail bool  // reads may return it too
	reading   atomic.Bool

	fs           *simfs.FS
	db           *DB // nil while Open fails
	opts         Options
	now          simState
	names        int
	largestValue int
	backup       []byte
	backedUp     simState

	mu      sync.Mutex // guards the rest, which hooks read
	states  []simState // after each write that was begun, even if it failed
	promise promise
	garbage bool // every log on disk is of a Synced store
	crashes []simCrash
}

const simDir = "/data/db"

func newSimulation(t *testing.T, seed int) *simulation {
	r := rand.New(rand.NewPCG(uint64(seed), 5))
	return &simulation{T: t, Rand: r, fs: simfs.New(), largestValue: MaxValueBytes, states: []simState{{}}, garbage: true}
}

func (s *simulation) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

// ok reports whether a call succeeded. One that failed must have changed nothing.
func (s *simulation) ok(err error) bool {
	s.Helper()
	if err == nil {
		return true
	}
	if s.failures++; s.injected == nil || !errors.Is(err, s.injected) || errors.Is(err, ErrCorrupt) {
		s.Fatalf("unexpected error: %v", err)
	}
	if s.db != nil {
		s.checkReads()
	}
	return false
}

func (s *simulation) checkReads() {
	s.Helper()
	s.reading.Store(true)
	defer s.reading.Store(false)
	if got, err := readState(s.db); err != nil && (!s.readsFail || s.injected == nil || !errors.Is(err, s.injected)) {
		s.Fatal(err)
	} else if err == nil && got != s.now {
		s.Fatalf("the store holds\n%v\nwant\n%v", got, s.now)
	}
}

// reached records that the present state is as safe as a durability makes it.
func (s *simulation) reached(d Durability) {
	s.locked(func() {
		s.states = append(s.states, s.now)
		if d <= Written {
			s.promise.written = len(s.states) - 1
		}
		if d == Synced {
			s.promise.synced = len(s.states) - 1
		}
	})
}

func (s *simulation) attempt(next simState, d Durability, call func() error) {
	s.locked(func() { s.states = append(s.states, next) })
	if s.ok(call()) {
		s.now = next
		s.reached(d)
	}
}

// value is unique, and starts with the number of its key.
func (s *simulation) value(key int) string {
	s.names++
	size := pick(s.Rand, 8, 8, 60, 60, 300, 700)
	if s.IntN(50) == 0 {
		size = 9000 // more than a memtable
	}
	size = min(size, s.largestValue)
	return fmt.Sprintf("%02d:%d:%s", key, s.names, pick(s.Rand, string(valueOf(s.names, size)), string(make([]byte, size))))
}

func (s *simulation) write() {
	var b interface {
		writes
		Commit() error
	} = s.db.NewBatch()
	next := s.now
	if s.IntN(4) == 0 {
		tx, err := s.db.Begin()
		must(s, err)
		defer func() { _ = tx.Rollback() }() // it may have been committed
		if _, err := tx.Has(simKey(s.IntN(simKeys))); !s.ok(err) {
			return
		}
		b = tx
	}
	for range pick(s.Rand, 1, 1, 1, 3, 8) {
		switch i, n := s.IntN(simKeys), s.IntN(20); {
		case n < 14:
			next[i] = s.value(i)
			must(s, b.Put(simKey(i), []byte(next[i])))
		case n < 19:
			next[i] = ""
			must(s, b.Delete(simKey(i)))
		default:
			end := min(i+1+s.IntN(12), simKeys)
			clear(next[i:end])
			must(s, b.DeleteRange(simKey(i), simKey(end)))
		}
	}
	s.attempt(next, s.opts.Durability, b.Commit)
}

func (s *simulation) ingest() {
	var paths []string
	next := s.now
	for half := range 2 {
		var entries []entry.Entry
		for i := half*simKeys/2 + s.IntN(8); i < (half+1)*simKeys/2; i += 1 + s.IntN(12) {
			e := entry.Entry{Key: simKey(i), Kind: entry.Delete}
			if next[i] = pick(s.Rand, "", s.value(i), s.value(i)); next[i] != "" {
				e.Kind, e.Value = entry.Put, []byte(next[i])
			}
			entries = append(entries, e)
		}
		paths = append(paths, fmt.Sprintf("/source%d", half))
		// A table that was just copied or downloaded is not synced.
		s.fs.Place(paths[half], tableOf(s, entries...), s.IntN(2) == 0)
	}
	s.attempt(next, Synced, func() error { return s.db.Ingest(context.Background(), paths) })
}

// replace goes back to the last backup, or else makes one.
func (s *simulation) replace() {
	if stream := s.backup; stream != nil {
		s.backup = nil
		s.attempt(s.backedUp, Synced, func() error { return s.db.Replace(context.Background(), bytes.NewReader(stream)) })
		return
	}
	var stream bytes.Buffer
	if s.ok(s.db.Backup(context.Background(), &stream)) {
		s.backup, s.backedUp = stream.Bytes(), s.now
	}
}

// deleteRanges writes more range tombstones than a manifest holds, between the keys.
func (s *simulation) deleteRanges() {
	b := s.db.NewBatch()
	for i := range 8 {
		s.names++
		must(s, b.DeletePrefix(fmt.Appendf(simKey(i*simKeys/8), "/%0300d", s.names)))
	}
	s.attempt(s.now, s.opts.Durability, b.Commit)
}

func (s *simulation) checkpoint() {
	s.names++
	dir := fmt.Sprintf("/copies/%d", s.names)
	if s.backup != nil {
		if s.ok(restore(context.Background(), s.fs, bytes.NewReader(s.backup), dir)) {
			s.locked(func() { s.promise.checkpoint, s.promise.checkpointed = dir, s.backedUp })
		}
	} else if s.ok(s.db.Checkpoint(dir)) {
		s.locked(func() { s.promise.checkpoint, s.promise.checkpointed = dir, s.now })
	}
}

// open opens the store, which must hold a state that its promise allows.
func (s *simulation) open() {
	s.opts = tinyOptions(s.Rand)
	fsys := s.fs
	s.opts.fs = fsys
	if s.hook != nil {
		fsys.SetHook(func(op simfs.Op, path string) error { return s.hook(fsys, op, path) })
	}
	db, err := Open(simDir, &s.opts)
	if !s.ok(err) {
		s.wantNoHandles()
		return
	}
	s.db = db
	s.locked(func() { s.garbage = s.opts.Durability == Synced })
	// The state is read from a copy, which no injected error reaches.
	s.now = s.recoverFrom(simCrash{fs: fsys.Kill(), when: "a restart", allowed: s.states[s.promise.written:]}, true)
	s.reached(Synced)
	s.checkReads()
}

func (s *simulation) close() {
	db := s.db
	if s.db = nil; s.ok(db.Close()) {
		s.reached(Synced)
	}
	s.wantNoHandles()
}

func (s *simulation) wantNoHandles() {
	if n := s.fs.Handles(); n != 0 {
		s.Fatalf("%d files are left open", n)
	}
}

// crash goes on from what a power cut, or the death of the process, leaves.
func (s *simulation) crash(power bool) {
	old, left := s.fs, s.fs.Kill()
	old.SetHook(nil)
	_ = s.db.Close() // only to stop its goroutines: nobody looks at old again
	if s.db, s.fs = nil, left; power {
		s.fs = left.PowerCut(rand.New(rand.NewPCG(s.Uint64(), 0)), s.garbage)
		s.locked(func() { s.promise.written = s.promise.synced })
	}
}

func (s *simulation) step() {
	switch n := s.IntN(100); {
	case s.db == nil:
		s.open()
	case n < 58:
		s.write()
	case n < 60:
		s.deleteRanges()
	case n < 64:
		s.replace()
	case n < 66: // from here until the store is closed, tables keep old versions
		_, err := s.db.NewSnapshot()
		must(s, err)
	case n < 74:
		s.attempt(s.now, Synced, s.db.Sync)
	case n < 79:
		s.attempt(s.now, Synced, s.db.Flush)
	case n < 83:
		s.ingest()
	case n < 85:
		s.checkpoint()
	case n < 87:
		s.ok(s.db.Compact(context.Background(), simKey(s.IntN(simKeys)), nil))
	case n < 90:
		s.ok(s.db.WaitIdle(context.Background()))
	case n < 94:
		s.checkReads()
	case n < 96:
		s.close()
	default:
		s.crash(n%2 == 0)
	}
}

// A simCrash is what a crash would have left, and what it may hold.
type simCrash struct {
	fs      *simfs.FS
	when    string
	allowed []simState
	promise
}

// imagine records a crash at this moment, for checkCrashes. Any goroutine may call it.
func (s *simulation) imagine(fsys *simfs.FS, power bool, when string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := simCrash{fs: fsys.Kill(), when: "a kill " + when, allowed: s.states[s.promise.written:], promise: s.promise}
	if power {
		c.fs = c.fs.PowerCut(rand.New(rand.NewPCG(uint64(len(s.crashes)), uint64(len(s.states)))), s.garbage)
		c.when, c.allowed = "a power cut "+when, s.states[s.promise.synced:]
	}
	s.crashes = append(s.crashes, c)
}

// checkCrashes recovers from the crashes imagined so far, and counts them.
func (s *simulation) checkCrashes() int {
	var crashes []simCrash
	s.locked(func() { crashes = s.crashes })
	for i, c := range crashes {
		if i%5 != 0 {
			s.recoverFrom(c, false)
		} else if followed, recovered := s.followCrashed(c), s.recoverFrom(c, false); followed != recovered {
			s.Fatalf("after %s, a follower holds\n%v\nand the store recovers\n%v", c.when, followed, recovered)
		}
		if c.checkpoint != "" && i%4 == 0 {
			db, err := Open(c.checkpoint, &Options{fs: c.fs, ReadOnly: true, CacheBytes: 1})
			must(s, err)
			if got, err := readState(db); errors.Join(err, db.Close()) != nil || got != c.checkpointed {
				s.Fatalf("after %s, the checkpoint holds\n%v\nwant\n%v\nerror: %v", c.when, got, c.checkpointed, err)
			}
		}
		crashes[i] = simCrash{}
	}
	return len(crashes)
}

// followCrashed returns what a follower sees before any writer has recovered the store.
func (s *simulation) followCrashed(c simCrash) (got simState) {
	db, err := Open(simDir, &Options{fs: c.fs, Follow: true, CacheBytes: 1, MemtableBytes: 8 << 10})
	if err == nil {
		got, err = readState(db)
		err = errors.Join(err, db.Close())
	}
	if err != nil && !errors.Is(err, ErrNoStore) {
		s.Fatalf("after %s, a follower: %v", c.when, err)
	}
	return got
}

func (s *simulation) recoverFrom(c simCrash, readOnly bool) simState {
	db, err := Open(simDir, &Options{fs: c.fs, ReadOnly: readOnly, CacheBytes: 1, MemtableBytes: 8 << 10, Filter: s.opts.Filter})
	if err != nil {
		s.Fatalf("after %s: %v", c.when, err)
	}
	got, err := readState(db)
	if err = errors.Join(err, db.Close()); err != nil {
		s.Fatalf("after %s: %v", c.when, err)
	}
	if !slices.Contains(c.allowed, got) {
		s.Fatalf("after %s, the store holds\n%v\nwhich is none of the %d states from\n%v\nto\n%v",
			c.when, got, len(c.allowed), c.allowed[0], c.allowed[len(c.allowed)-1])
	}
	if !readOnly {
		wantOnlyLiveFiles(s, c.fs)
	}
	return got
}

// wantOnlyLiveFiles checks that a closed store is its manifest and the files that this names.
func wantOnlyLiveFiles(t testing.TB, fsys *simfs.FS) {
	files := fsys.Files(simDir)
	state, err := manifest.Decode(bytes.Clone(files[manifest.Name]), manifest.Name)
	must(t, err)
	delete(files, manifest.Name)
	for _, table := range slices.Concat(state.Runs...) {
		delete(files, manifest.Path("", table.Number, manifest.TableExt))
	}
	for _, file := range state.ValueFiles {
		delete(files, manifest.Path("", file.Number, manifest.ValuesExt))
	}
	for _, file := range state.DeletedFiles {
		delete(files, manifest.Path("", file.Number, manifest.DeletedExt))
	}
	if len(files) > 0 {
		t.Fatalf("files are left behind: %v", slices.Sorted(maps.Keys(files)))
	}
}
