package engine

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"runtime/metrics"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/internal/store/wal"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

var damageCases = flag.Int("damage.cases", 0, "how many damaged stores the damage test opens, verifies and repairs")

// holdCompaction keeps the runs of a store as they are flushed.
func holdCompaction(db *DB) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.reserved = math.MaxUint64
}

// A harm is one way to damage a file at an offset. A nil result removes it.
type harm struct {
	name   string
	stride int // between the offsets that are tried
	do     func(data []byte, at int) []byte
	// A log that is harmed so can look like one that was never written further.
	erases bool
}

var harms = []harm{
	{"flipping a bit", 1, func(data []byte, at int) []byte { data[at] ^= 1 << (at % 8); return data }, false},
	{"scribbling", 37, func(data []byte, at int) []byte { copy(data[at:], valueOf(at, 40)); return data }, false},
	{"writing ones", 41, func(data []byte, at int) []byte { copy(data[at:], bytes.Repeat([]byte{0xff}, 10)); return data }, false},
	{"zeroing a sector", simfs.SectorBytes, func(data []byte, at int) []byte {
		at -= at % simfs.SectorBytes
		clear(data[at:min(len(data), at+simfs.SectorBytes)])
		return data
	}, true},
	{"truncating", 13, func(data []byte, at int) []byte { return data[:at] }, true},
	{"removing", 1 << 30, func([]byte, int) []byte { return nil }, false},
}

// Each seed is a store of several runs, with old versions, range tombstones and
// an unflushed log. With -damage.cases, every byte of every file is harmed.
func TestDamageGivesRightAnswerOrErrCorrupt(t *testing.T) {
	var outcomes [3]atomic.Int64
	cases, seeds := eachSeed(t, "damage.cases", sized(*damageCases, 1200, 100), func(t *testing.T, seed int) (cases int) {
		s := newSimulation(t, seed)
		intact := s.buildForDamage()
		thin := sized(min(*damageCases, 1), 47, 199)
		files, logs := intact.Files(simDir), map[string]bool{}
		state, err := manifest.Read(intact, simDir)
		must(t, err)
		for _, log := range wal.Files(simDir, state) {
			logs[log.Path] = true
		}
		for _, name := range slices.Sorted(maps.Keys(files)) {
			for _, h := range harms {
				step := min(h.stride, 1<<20) * thin
				for at := s.IntN(max(1, min(step, len(files[name])))); at < len(files[name]); at += step {
					d := damage{simulation: s, harm: h, path: filepath.Join(simDir, name), at: at, logs: logs}
					if d.image = intact.Kill(); d.inflict(files[name]) {
						outcomes[d.check()].Add(1)
						cases++
					}
				}
			}
		}
		return cases
	})
	t.Logf("%d damaged copies of %d stores: Open refused %d, reads met the damage in %d, and %d answered every key",
		cases, seeds, outcomes[refused].Load(), outcomes[noticed].Load(), outcomes[answered].Load())
}

// Each of the last writes adds two states: as begun, and as done.
const loggedWrites = 6

func (s *simulation) buildForDamage() *simfs.FS {
	s.largestValue = 100 // each byte is a case
	s.open()
	holdCompaction(s.db)
	for i := range 36 {
		if s.write(); i == 5 {
			_, err := s.db.NewSnapshot()
			must(s, err)
		} else if i == 20 {
			s.ingest()
		} else if i == 25 && s.opts.BlockBytes == 128 {
			s.deleteRanges()
		}
	}
	s.attempt(s.now, Synced, s.db.Flush)
	for i := range loggedWrites {
		next := s.now
		next[i] = fmt.Sprintf("%02d:%s", i, valueOf(i, 150))
		s.attempt(next, s.opts.Durability, func() error { return s.db.Put(simKey(i), []byte(next[i])) })
		must(s, s.db.Sync())
	}
	defer s.db.Close()
	// The flushed logs must be gone: nobody would miss them.
	s.db.mu.Lock()
	must(s, s.db.crew.Await(s.Context(), func() bool { return !s.db.flushing }))
	s.db.mu.Unlock()
	s.db.emptyTrash()
	return s.fs.Kill()
}

type damage struct {
	*simulation
	harm
	image *simfs.FS
	path  string
	at    int
	logs  map[string]bool // the paths of their files
}

const (
	refused = iota
	noticed
	answered
)

func (d damage) inflict(data []byte) bool {
	harmed := d.do(bytes.Clone(data), d.at)
	if harmed == nil {
		must(d, d.image.Remove(d.path))
		return true
	}
	d.image.Place(d.path, harmed, true)
	return !bytes.Equal(harmed, data)
}

func (d damage) failf(format string, args ...any) {
	d.Helper()
	d.Fatalf("after %s at offset %d of %s: %s", d.name, d.at, d.path, fmt.Sprintf(format, args...))
}

func (d damage) isLog() bool { return d.logs[d.path] }

// blames reports whether there is an error, which must lead to the damage.
func (d damage) blames(err error) bool {
	d.Helper()
	var c *CorruptError
	ok := errors.As(err, &c)
	if err != nil && (!ok || !errors.Is(err, ErrCorrupt) || c.File != d.path || (d.stride == 1 && c.Offset > int64(d.at))) {
		d.failf("got error %v", err)
	}
	return err != nil
}

func allocatedBytes() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func (d damage) check() int {
	before, allocated := d.image.Files(simDir), allocatedBytes()
	unchanged := func(by string) {
		if !maps.EqualFunc(before, d.image.Files(simDir), bytes.Equal) {
			d.failf("%s changed the store", by)
		}
	}
	report, err := verifyDir(d.Context(), d.image, simDir)
	// Parts of a value file are garbage. If Verify passes it, every read must succeed.
	sound := !d.blames(err)
	if sound && !d.isLog() && filepath.Ext(d.path) != manifest.ValuesExt {
		d.failf("Verify finds nothing")
	}
	// The one case that cannot be told from a crash: the end of the log is gone.
	allowed := []simState{d.now}
	if d.isLog() && err == nil && d.erases {
		allowed = d.states[len(d.states)-1-2*loggedWrites:]
	} else if report.TornTail != nil && d.stride > 1 { // it may touch the last two frames
		allowed = d.states[len(d.states)-5:]
	} else if report.TornTail != nil && d.opts.Durability == Synced { // otherwise Sync left a frame after the last write
		allowed = d.states[len(d.states)-3:]
	}
	d.checkRepair(allowed)
	if d.stride > 1 || d.at%3 == 0 {
		d.checkFollowerAndItsBackup(allowed)
	}
	unchanged("Verify, Repair or a follower")

	outcome := refused
	if db, err := Open(simDir, &Options{fs: d.image, CacheBytes: 8 << 10, MemtableBytes: 1, Filter: d.opts.Filter}); d.blames(err) {
		unchanged("a failed Open")
	} else {
		if outcome = d.checkAnswers(db, allowed); sound && outcome != answered {
			d.failf("Verify finds nothing, and reads do")
		}
		d.blames(db.WaitIdle(d.Context())) // no merge may launder the damage
		d.checkAnswers(db, allowed)
		must(d, db.Close())
	}
	if n := d.image.Handles(); n > 0 {
		d.failf("%d files are left open", n)
	}
	// The other trial's allocations count too, however long this one is kept waiting.
	if grown := allocatedBytes() - allocated; grown > 1<<30 {
		d.failf("%d bytes were allocated", grown)
	}
	return outcome
}

func (d damage) checkAnswers(db *DB, allowed []simState) int {
	got, err := readState(db)
	if !d.blames(err) {
		if !slices.Contains(allowed, got) {
			d.failf("the store holds\n%v\nwant\n%v", got, d.now)
		}
		return answered
	}
	for i, want := range d.now {
		if value, err := db.Get(simKey(i)); (errors.Is(err, ErrNotFound) || !d.blames(err)) && string(value) != want {
			d.failf("%s is %.8q; want %.8q", simKey(i), value, want)
		}
	}
	// A scan in either direction is right up to the damage, with no key left out.
	for _, step := range []int{1, -1} {
		it, err := db.NewIterator(nil)
		must(d, err)
		move, i := it.Next, 0
		if step < 0 {
			move, i = it.Prev, simKeys-1
		}
		for ; i >= 0 && i < simKeys && it.Err() == nil; i += step {
			if d.now[i] != "" && (!move() || string(it.Value()) != d.now[i]) && it.Err() == nil {
				d.failf("a scan is at %q; want %s", it.Key(), simKey(i))
			}
		}
		d.blames(it.Close())
	}
	return noticed
}

// A backup copies tables unread, so it can carry their damage, but never hides it.
func (d damage) checkFollowerAndItsBackup(allowed []simState) {
	if d.isLog() && d.erases { // a follower takes zeros for the end of what is written so far
		allowed = d.states[len(d.states)-1-2*loggedWrites:]
	}
	named := func(what string, err error) bool {
		if err != nil && !errors.Is(err, ErrCorrupt) && (d.name != "removing" || !errors.Is(err, ErrStale)) {
			d.failf("%s: %v", what, err)
		}
		return err != nil
	}
	read := func(what string, db *DB) {
		if got, err := readState(db); !named(what, err) && !slices.Contains(allowed, got) {
			d.failf("%s holds\n%v\nwant\n%v", what, got, d.now)
		}
	}
	follower, err := Open(simDir, &Options{fs: d.image, Follow: true, CacheBytes: 1, MemtableBytes: 8 << 10})
	if named("opening a follower", err) {
		return
	}
	defer follower.Close()
	read("a follower", follower)
	var stream bytes.Buffer
	if named("Backup", follower.Backup(d.Context(), &stream)) {
		return
	}
	db, err := Open("", &Options{InMemory: true, CacheBytes: 1, MemtableBytes: 8 << 10})
	must(d, err)
	defer db.Close()
	if !named("Replace", db.Replace(d.Context(), &stream)) {
		read("a store made from the backup", db)
	}
}

func (r SuspectRange) contains(key []byte) bool {
	return entry.Span{Lower: r.Start, Upper: r.End}.Contains(key)
}

func (d damage) checkRepair(allowed []simState) {
	opts := Options{fs: d.image, CacheBytes: 1, MemtableBytes: 8 << 10}
	report, err := repairDir(d.Context(), simDir, "/repaired", opts)
	if err != nil {
		d.failf("Repair: %v", err)
	}
	opts.ReadOnly = true
	db, err := Open("/repaired", &opts)
	must(d, err)
	got, err := readState(db)
	must(d, errors.Join(err, db.Close()))
	if len(report.Suspect) == 0 && d.erases && slices.Contains(allowed, got) {
		return
	}
	for i, value := range got {
		suspect := slices.ContainsFunc(report.Suspect, func(r SuspectRange) bool { return r.contains(simKey(i)) })
		// Even a suspect key has only a value that was once written to it.
		own := value == "" || strings.HasPrefix(value, fmt.Sprintf("%02d:", i))
		if value != d.now[i] && (!suspect || !own) {
			d.failf("Repair leaves %s as %.8q, not %.8q, and suspects %q", simKey(i), value, d.now[i], report.Suspect)
		}
	}
}
