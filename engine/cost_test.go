package engine

import (
	"flag"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tamisdb/tamis/sstable"
)

var costMixes = flag.Int("cost.mixes", 0, "how many random mixes of operations the test of cost runs")

// The bounds that docs/reliability.md states. Sizes count each write as its key, its
// value and entryOverhead.
const (
	entryOverhead = 32

	diskPerLiveByte = 2
	diskSlack       = 512 << 10 // and one memtable

	filesSlack       = 64
	filesPerMemtable = 8 // for each memtable's worth of disk

	writtenPerByte = 12
	writtenPerRest = 512 << 10 // for each Flush, Ingest, WaitIdle or Close

	skippedPerLiveKey = 2 // in a whole scan, and the keys of one memtable
	skippedSlack      = 1024
	skippedPerSeek    = 128 // when it is repeated
)

// A mix is a random workload, and what it has cost.
type mix struct {
	*testing.T
	*rand.Rand
	db        *DB
	opts      Options
	clock     testClock
	key       func(int) []byte
	sizes     []int // of values
	live      map[int]mixValue
	next      int // the first key never used
	snapshots []*Snapshot

	asked, rests, written int64 // written is that of earlier openings
}

type mixValue struct {
	size    int
	expires time.Time
}

func TestCostStaysWithinItsBoundsForAnyMix(t *testing.T) {
	var mu sync.Mutex
	worst := map[string]int64{}
	mixes, _ := eachSeed(t, "cost.mixes", sized(*costMixes, 4, 1), func(t *testing.T, seed int) int {
		m := &mix{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 7)), live: map[int]mixValue{}}
		m.key = []func(int) []byte{sequentialKey, randomKey}[(seed+seed/4)%2]
		m.sizes = [][]int{{100}, {0, 30, 1000}, {5000, 20_000}, append(slices.Repeat([]int{100}, 3000), 500_000)}[seed%4]
		m.opts = Options{MemtableBytes: pick[int64](m.Rand, 64<<10, 256<<10, 1<<20), Durability: Buffered, Clock: m.clock.now}
		m.opts.Filter.RangeBitsPerKey = pick(m.Rand, 0, 12.0)
		m.db = openTemp(t, m.opts)
		for range 6 {
			for range 1 + m.IntN(6) {
				m.burst()
			}
			m.checkAtRest(func(what string, got, limit int64) {
				if got > limit {
					t.Fatalf("%s: %d; the bound is %d", what, got, limit)
				}
				mu.Lock()
				defer mu.Unlock()
				worst[what] = max(worst[what], 100*got/limit)
			})
		}
		return 1
	})
	t.Logf("%d mixes; the most of each bound, in percent: %v", mixes, worst)
}

func (m *mix) charge(i, size int) { m.asked += int64(len(m.key(i)) + size + entryOverhead) }

func (m *mix) put(w writes, i int, ttl time.Duration) (size int) {
	v := mixValue{size: pick(m.Rand, m.sizes...)}
	if ttl == 0 {
		must(m, w.Put(m.key(i), valueOf(m.Int(), v.size)))
	} else {
		must(m, w.PutWithTTL(m.key(i), valueOf(m.Int(), v.size), ttl))
		v.expires = m.clock.now().Add(ttl)
	}
	m.live[i], m.next = v, max(m.next, i+1)
	m.charge(i, v.size)
	return v.size + entryOverhead
}

func (m *mix) remove(i int, remove func(*DB, []byte) error) {
	must(m, remove(m.db, m.key(i)))
	delete(m.live, i)
	m.charge(i, 0)
}

// burst does one sort of thing many times.
func (m *mix) burst() {
	budget, share := pick(m.Rand, 20_000, 500_000, 2_000_000), pick(m.Rand, 0.01, 0.3, 0.8, 1)
	ttl := pick(m.Rand, 0, 0, time.Hour, 3*time.Hour)
	keys := slices.Sorted(maps.Keys(m.live))
	some := keys[:int(share*float64(len(keys)))]
	if m.IntN(2) == 0 { // scattered, and not the oldest
		m.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	}
	switch m.IntN(14) {
	case 0, 1, 2:
		for budget > 0 {
			budget -= m.put(m.db, m.next, ttl)
		}
	case 3:
		for budget > 0 && len(some) > 0 {
			budget -= m.put(m.db, pick(m.Rand, some...), ttl)
		}
	case 4:
		for _, i := range some {
			m.remove(i, (*DB).Delete)
		}
	case 5:
		for _, i := range some[:min(len(some), 5000)] {
			m.remove(i, deleteByRange)
		}
	case 6:
		bounds := []string{string(m.key(m.IntN(m.next + 1))), string(m.key(m.IntN(m.next + 1)))}
		slices.Sort(bounds)
		must(m, m.db.DeleteRange([]byte(bounds[0]), []byte(bounds[1])))
		maps.DeleteFunc(m.live, func(i int, _ mixValue) bool { key := string(m.key(i)); return bounds[0] <= key && key < bounds[1] })
	case 7: // a queue
		for i := m.next; budget > 0; i++ {
			budget -= m.put(m.db, m.next, 0)
			m.remove(i, (*DB).Delete)
		}
	case 8:
		m.clock.advance(time.Hour)
		maps.DeleteFunc(m.live, func(_ int, v mixValue) bool { return !v.expires.IsZero() && !v.expires.After(m.clock.now()) })
	case 9:
		s, err := m.db.NewSnapshot()
		must(m, err)
		m.snapshots = append(m.snapshots, s)
	case 10:
		m.ingest(budget)
	case 11: // a trickle, in transactions and batches
		for range 20 {
			b := m.db.NewBatch()
			m.put(b, m.IntN(m.next+1), ttl)
			must(m, b.Commit())
			must(m, m.db.Update(m.Context(), func(tx *Tx) error { m.put(tx, m.next, ttl); return nil }))
			must(m, m.db.Flush())
			m.rests++
		}
	case 12:
		for range 10 {
			m.put(m.db, m.next, ttl)
			must(m, m.db.Close())
			m.written, m.rests = m.written+bytesWritten(m.db), m.rests+1
			m.db = openAt(m, m.db.files.Dir, m.opts)
		}
	case 13: // it may write all that there is, once
		size, _ := diskUse(m, m.db)
		m.written -= size
		must(m, m.db.Compact(m.Context(), nil, nil))
	}
}

func (m *mix) ingest(budget int) {
	sizes := map[string]int{}
	for budget > 0 {
		i, size := pick(m.Rand, m.next, m.IntN(m.next+1)), pick(m.Rand, m.sizes...)
		sizes[string(m.key(i))], m.live[i], m.next = size, mixValue{size: size}, max(m.next, i+1)
		m.charge(i, size)
		budget -= size + entryOverhead
	}
	path := filepath.Join(m.TempDir(), "source")
	w, err := sstable.Create(path, nil)
	must(m, err)
	for _, key := range slices.Sorted(maps.Keys(sizes)) {
		must(m, w.Put([]byte(key), valueOf(m.Int(), sizes[key])))
	}
	must(m, w.Close())
	must(m, m.db.Ingest(m.Context(), []string{path}))
	m.rests++
}

func (m *mix) checkAtRest(within func(what string, got, limit int64)) {
	for _, s := range m.snapshots {
		must(m, s.Close())
	}
	m.snapshots, m.rests = nil, m.rests+1
	wantIdleSoon(m.T, m.db)

	var live int64
	for i, v := range m.live {
		live += int64(len(m.key(i)) + v.size + entryOverhead)
	}
	memtable := m.opts.MemtableBytes
	disk, files := diskUse(m, m.db)
	within("bytes on disk", disk, diskPerLiveByte*live+memtable+diskSlack)
	within("files", files, filesSlack+filesPerMemtable*disk/memtable)
	within("bytes written", m.written+bytesWritten(m.db), writtenPerByte*m.asked+writtenPerRest*m.rests)

	var keys int
	skipped := skippedBy(m.db, func() { keys = countScanned(m, m.db, &IterOptions{KeysOnly: true}) })
	if keys != len(m.live) {
		m.Fatalf("the store has %d keys; want %d", keys, len(m.live))
	}
	within("entries skipped by a scan", skipped, skippedPerLiveKey*int64(keys)+int64(m.db.view.Load().memtables[0].Keys.Len())+skippedSlack)
	for _, first := range []bool{true, false} {
		endKey(m, m.db, first)
		within("entries skipped by a second seek", skippedBy(m.db, func() { endKey(m, m.db, first) }), skippedPerSeek)
	}
}
