package engine

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

var (
	modelSeeds = flag.Int("model.seeds", 16, "how many seeds the model test runs")
	modelFirst = flag.Int("model.first", 0, "its first seed")
)

// TestStoreMatchesMap runs every operation against a store and a map.
func TestStoreMatchesMap(t *testing.T) {
	seeds := *modelSeeds
	if testing.Short() {
		seeds /= 4
	}
	for seed := *modelFirst; seed < *modelFirst+seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			t.Logf("replay: go test ./engine -run TestStoreMatchesMap -model.first %d -model.seeds 1", seed)
			m := &model{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 0)), want: contents{}}
			m.keySpace = []int{30, 500, 5000}[seed%3]
			m.inMemory = seed%4 == 3
			m.open(t.TempDir())
			for range 3000 {
				m.step()
			}
			m.releaseReaders()
			m.checkAll(m.db, m.want)
			checkEntries(t, m.db)
		})
	}
}

type stored struct {
	value   string
	expires time.Time
}

type contents map[string]stored

// reader is what a DB, a Snapshot and a Tx share.
type reader interface {
	Get(key []byte) ([]byte, error)
	Has(key []byte) (bool, error)
	Expires(key []byte) (time.Time, error)
	ValueSize(key []byte) (int, error)
	MultiGet(keys [][]byte) ([][]byte, error)
	HasMany(keys [][]byte) ([]bool, error)
	NewIterator(opts *IterOptions) (*Iterator, error)
}

type modelSnapshot struct {
	*Snapshot
	want contents
}

type modelIterator struct {
	*Iterator
	keys     []string
	want     contents
	keysOnly bool
	at       int // -1 is before the first key, len(keys) past the last
}

type model struct {
	*testing.T
	*rand.Rand
	db        *DB
	clock     testClock
	keySpace  int
	want      contents
	snapshots []modelSnapshot
	iterators []*modelIterator

	inMemory     bool
	follower     *DB      // nil for a store in memory
	followed     contents // what it saw at its last Refresh
	transactions []*modelTx
	backup       []byte
	backedUp     contents
}

func pick[T comparable](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (m *model) options() Options {
	return Options{
		Durability:      pick(m.Rand, Buffered, Written),
		MemtableBytes:   pick[int64](m.Rand, 4<<10, 16<<10, 128<<10),
		CacheBytes:      pick[int64](m.Rand, 1, 16<<10, 1<<20),
		BlockBytes:      pick(m.Rand, 64, 512, 4096),
		Compression:     pick(m.Rand, sstable.Snappy, sstable.NoCompression),
		MaxOpenFiles:    pick(m.Rand, 1, 5, 0),
		LargeValueBytes: pick(m.Rand, 1, 20, 150, 0, -1),
		MapTables:       m.IntN(3) == 0,
		Clock:           m.clock.now,
		Filter: FilterOptions{
			Kind:            pick(m.Rand, filter.KindBloom, filter.KindRibbon, filter.KindFuse, filter.KindNone),
			BitsPerKey:      pick(m.Rand, 1, 4.5, 10, 32),
			Uniform:         m.IntN(4) == 0,
			Keyed:           m.IntN(3) == 0,
			MemoryBytes:     pick[int64](m.Rand, 0, 0, 1, 1000),
			Prefix:          pick(m.Rand, sstable.PrefixRule{}, sstable.PrefixRule{Length: 2}, sstable.PrefixRule{Delimiter: "/"}),
			RangeBitsPerKey: pick(m.Rand, 0, 2, 12.0),
		},
	}
}

// key favours the awkward: empty keys, zero and 0xff bytes, keys that are
// prefixes of others, and long shared prefixes.
func (m *model) key() []byte {
	n := m.IntN(m.keySpace)
	switch n % 4 {
	case 0:
		var key []byte
		for n /= 4; n > 0; n = (n - 1) / 3 {
			key = append(key, "\x00a\xff"[(n-1)%3])
		}
		return key
	case 1:
		return fmt.Appendf(nil, "%02d/%s%d", n%23, strings.Repeat("long", n%50), n)
	}
	return fmt.Appendf(nil, "%02d/%d", n%23, n)
}

func (m *model) value() []byte {
	size := pick(m.Rand, 0, 5, 20, 20, 100, 200)
	if m.IntN(200) == 0 {
		size = 20_000
	}
	return bytes.Repeat(valueOf(m.Int(), size/2), 2)
}

func (m *model) span() (start, end []byte) {
	start = m.key()
	switch m.IntN(12) {
	case 0:
		return start, nil
	case 1, 2:
		if end = append([]byte{}, m.key()...); bytes.Compare(start, end) > 0 {
			return end, start
		}
		return start, end
	}
	return start, append(slices.Clone(start), 0xff)
}

func (m *model) ttl() time.Duration { return time.Duration(1+m.IntN(20)) * time.Second }

func (m *model) lookup(c contents, key string) (stored, bool) {
	s, ok := c[key]
	return s, ok && (s.expires.IsZero() || s.expires.After(m.clock.now()))
}

// writes is what a DB, a Batch and a Tx share.
type writes interface {
	Put(key, value []byte) error
	PutWithTTL(key, value []byte, ttl time.Duration) error
	Delete(key []byte) error
	DeleteRange(start, end []byte) error
	DeletePrefix(prefix []byte) error
}

func (m *model) write(w writes) {
	key, value := m.key(), m.value()
	switch n := m.IntN(200); {
	case n < 125:
		must(m, w.Put(key, value))
		m.want[string(key)] = stored{value: string(value)}
	case n < 150:
		ttl := m.ttl()
		must(m, w.PutWithTTL(key, value, ttl))
		m.want[string(key)] = stored{string(value), m.clock.now().Add(ttl)}
	case n < 198:
		must(m, w.Delete(key))
		delete(m.want, string(key))
	default:
		if prefix := key[:min(len(key), 3)]; len(prefix) > 0 && n == 198 {
			must(m, w.DeletePrefix(prefix))
			maps.DeleteFunc(m.want, func(key string, _ stored) bool { return strings.HasPrefix(key, string(prefix)) })
			return
		}
		start, end := m.span()
		must(m, w.DeleteRange(start, end))
		maps.DeleteFunc(m.want, func(key string, _ stored) bool { return key >= string(start) && (end == nil || key < string(end)) })
	}
}

func (m *model) step() {
	switch n := m.IntN(1000); {
	case n < 350:
		m.write(m.db)
	case n < 410:
		m.stepTransaction()
	case n < 422:
		m.refresh()
	case n < 427:
		m.deleteMany()
	case n < 430:
		m.backUpOrReplace()
	case n < 480:
		b := m.db.NewBatch()
		for range m.IntN(60) {
			m.write(b)
		}
		replayed := m.db.NewBatch()
		for w := range b.All() {
			must(m, replayed.Add(w))
		}
		must(m, pick(m.Rand, b, replayed).Commit())
	case n < 530:
		m.putIfAbsent()
	case n < 750:
		m.checkGets(m.someReader())
	case n < 790:
		m.openIterator(m.someReader())
	case n < 930:
		m.moveIterator()
	case n < 945:
		m.cycleSnapshots()
	case n < 955:
		m.clock.advance(time.Second)
	case n < 970:
		must(m, m.db.Flush())
	case n < 980:
		must(m, m.db.WaitIdle(m.Context()))
	case n < 985:
		start, end := m.span()
		must(m, m.db.Compact(m.Context(), start, end))
	case n < 991:
		m.ingest()
	case n < 993:
		dir := m.TempDir()
		source, want := m.someStore()
		must(m, source.Checkpoint(dir))
		copied := openAt(m, dir, Options{ReadOnly: true, Clock: m.clock.now})
		m.checkAll(copied, want)
		must(m, copied.Close())
	case n < 997:
		m.checkAll(m.someReader())
	default:
		if checkEntries(m, m.db); !m.inMemory {
			m.releaseReaders()
			must(m, m.db.Close())
			m.open(m.db.files.Dir)
		}
	}
}

func (m *model) putIfAbsent() {
	items := make([]Item, pick(m.Rand, 1, 1, 12))
	want := make([]bool, len(items))
	for i := range items {
		item := Item{m.key(), m.value(), pick(m.Rand, 0, m.ttl())}
		if _, present := m.lookup(m.want, string(item.Key)); !present {
			s := stored{value: string(item.Value)}
			if item.TTL != 0 {
				s.expires = m.clock.now().Add(item.TTL)
			}
			m.want[string(item.Key)], want[i] = s, true
		}
		items[i] = item
	}
	added := make([]bool, 1)
	var err error
	if item := items[0]; len(items) > 1 {
		added, err = m.db.PutManyIfAbsent(items)
	} else if item.TTL == 0 {
		added[0], err = m.db.PutIfAbsent(item.Key, item.Value)
	} else {
		added[0], err = m.db.PutIfAbsentWithTTL(item.Key, item.Value, item.TTL)
	}
	if must(m, err); !slices.Equal(added, want) {
		m.Fatalf("added %v; want %v", added, want)
	}
}

func (m *model) ingest() {
	keys := map[string]bool{}
	for range 1 + m.IntN(200) {
		keys[string(m.key())] = true
	}
	var paths []string
	for chunk := range slices.Chunk(slices.Sorted(maps.Keys(keys)), 70) {
		path := filepath.Join(m.TempDir(), "new.table")
		w, err := sstable.Create(path, &sstable.WriterOptions{BlockBytes: 256, FilterKind: filter.Kind(m.IntN(4))})
		must(m, err)
		for _, key := range chunk {
			if s := (stored{string(m.value()), pick(m.Rand, time.Time{}, m.clock.now().Add(m.ttl()))}); m.IntN(5) > 0 {
				must(m, w.PutExpiring([]byte(key), []byte(s.value), s.expires))
				m.want[key] = s
			} else {
				must(m, w.Delete([]byte(key)))
				delete(m.want, key)
			}
		}
		must(m, w.Close())
		paths = append([]string{path}, paths...)
	}
	must(m, m.db.Ingest(m.Context(), paths))
}

func (m *model) someReader() (reader, contents) {
	if i := m.IntN(2*len(m.snapshots) + 1); i < len(m.snapshots) {
		return m.snapshots[i].Snapshot, m.snapshots[i].want
	}
	return m.someStore()
}

func (m *model) someStore() (*DB, contents) {
	if m.follower != nil && m.IntN(4) == 0 {
		return m.follower, m.followed
	}
	return m.db, m.want
}

func (m *model) cycleSnapshots() {
	if i := m.IntN(4); i < len(m.snapshots) {
		must(m, m.snapshots[i].Close())
		m.snapshots = slices.Delete(m.snapshots, i, i+1)
		return
	}
	db, want := m.someStore()
	s, err := db.NewSnapshot()
	must(m, err)
	m.snapshots = append(m.snapshots, modelSnapshot{s, maps.Clone(want)})
}

func (m *model) releaseReaders() {
	for _, it := range m.iterators {
		must(m, it.Close())
	}
	for _, s := range m.snapshots {
		must(m, s.Close())
	}
	for _, tx := range m.transactions {
		must(m, tx.Rollback())
	}
	m.iterators, m.snapshots, m.transactions = nil, nil, nil
}
