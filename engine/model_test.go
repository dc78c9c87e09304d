package engine

import (
	"bytes"
	"errors"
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
			m.db = openTemp(t, m.options())
			for range 3000 {
				m.step()
			}
			m.releaseReaders()
			m.checkAll(m.db, m.want)
		})
	}
}

type stored struct {
	value   string
	expires time.Time
}

type contents map[string]stored

// reader is what a DB and a Snapshot share.
type reader interface {
	Get(key []byte) ([]byte, error)
	Has(key []byte) (bool, error)
	Expires(key []byte) (time.Time, error)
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
	keys []string
	want contents
	at   int // -1 is before the first key, len(keys) past the last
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
}

func pick[T comparable](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (m *model) options() Options {
	return Options{
		Durability:    pick(m.Rand, Buffered, Written),
		MemtableBytes: pick[int64](m.Rand, 4<<10, 16<<10, 128<<10),
		CacheBytes:    pick[int64](m.Rand, 1, 16<<10, 1<<20),
		BlockBytes:    pick(m.Rand, 64, 512, 4096),
		Compression:   pick(m.Rand, sstable.Snappy, sstable.NoCompression),
		MaxOpenFiles:  pick(m.Rand, 1, 5, 0),
		Clock:         m.clock.now,
		Filter: FilterOptions{
			Kind:        pick(m.Rand, filter.KindBloom, filter.KindRibbon, filter.KindFuse, filter.KindNone),
			BitsPerKey:  pick(m.Rand, 1, 4.5, 10, 32),
			Uniform:     m.IntN(4) == 0,
			Keyed:       m.IntN(3) == 0,
			MemoryBytes: pick[int64](m.Rand, 0, 0, 1, 1000),
			Prefix:      pick(m.Rand, sstable.PrefixRule{}, sstable.PrefixRule{Length: 2}, sstable.PrefixRule{Delimiter: "/"}),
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

// writes is what a DB and a Batch share.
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
	case n < 430:
		m.write(m.db)
	case n < 480:
		b := m.db.NewBatch()
		for range m.IntN(60) {
			m.write(b)
		}
		must(m, b.Commit())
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
		must(m, m.db.Checkpoint(dir))
		copied := openAt(m, dir, Options{ReadOnly: true, Clock: m.clock.now})
		m.checkAll(copied, m.want)
		must(m, copied.Close())
	case n < 997:
		m.checkAll(m.someReader())
	default:
		m.releaseReaders()
		m.db = reopen(m, m.db, m.options())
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
	return m.db, m.want
}

func (m *model) cycleSnapshots() {
	if i := m.IntN(4); i < len(m.snapshots) {
		must(m, m.snapshots[i].Close())
		m.snapshots = slices.Delete(m.snapshots, i, i+1)
		return
	}
	s, err := m.db.NewSnapshot()
	must(m, err)
	m.snapshots = append(m.snapshots, modelSnapshot{s, maps.Clone(m.want)})
}

func (m *model) releaseReaders() {
	for _, it := range m.iterators {
		must(m, it.Close())
	}
	for _, s := range m.snapshots {
		must(m, s.Close())
	}
	m.iterators, m.snapshots = nil, nil
}

func (m *model) checkGets(r reader, want contents) {
	keys := make([][]byte, m.IntN(10))
	for i := range keys {
		keys[i] = m.key()
	}
	values, err := r.MultiGet(keys)
	must(m, err)
	present, err := r.HasMany(keys)
	must(m, err)
	for i, key := range keys {
		s, ok := m.lookup(want, string(key))
		has, err := r.Has(key)
		must(m, err)
		value, err := r.Get(key)
		if err != nil && !errors.Is(err, ErrNotFound) {
			m.Fatal(err)
		}
		if has != ok || present[i] != ok || (err == nil) != ok || (value != nil) != ok || (values[i] != nil) != ok ||
			(ok && (string(value) != s.value || string(values[i]) != s.value)) {
			m.Fatalf("key %q: Has %v, HasMany %v, Get %.8q, MultiGet %.8q; want %v, %.8q", key, has, present[i], value, values[i], ok, s.value)
		}
		if expires, err := r.Expires(key); (err == nil) != ok || (ok && !expires.Equal(s.expires)) {
			m.Fatalf("Expires(%q) = %v, %v; want %v, %v", key, expires, err, s.expires, ok)
		}
	}
}

func (m *model) newIterator(r reader, want contents, opts IterOptions) *modelIterator {
	it, err := r.NewIterator(&opts)
	must(m, err)
	mi := &modelIterator{Iterator: it, want: contents{}}
	for key := range want {
		if s, ok := m.lookup(want, key); ok && key >= string(opts.Lower) && (opts.Upper == nil || key < string(opts.Upper)) &&
			strings.HasPrefix(key, string(opts.Prefix)) {
			mi.want[key] = s
		}
	}
	mi.keys = slices.Sorted(maps.Keys(mi.want))
	return mi
}

func (m *model) openIterator(r reader, want contents) {
	var opts IterOptions
	if m.IntN(3) == 0 {
		opts.Lower = m.key()
	}
	if m.IntN(3) == 0 {
		opts.Upper = m.key()
	}
	if key := m.key(); m.IntN(3) == 0 {
		opts.Prefix = key[:min(len(key), m.IntN(6))]
	}
	if len(m.iterators) == 3 {
		must(m, m.iterators[0].Close())
		m.iterators = m.iterators[1:]
	}
	it := m.newIterator(r, want, opts)
	m.expect(it, it.Next(), 0)
	m.iterators = append(m.iterators, it)
}

func (m *model) moveIterator() {
	if len(m.iterators) == 0 {
		return
	}
	it := m.iterators[m.IntN(len(m.iterators))]
	for range 10 {
		key := m.key()
		after, _ := slices.BinarySearch(it.keys, string(key))
		switch m.IntN(12) {
		case 0:
			m.expect(it, it.First(), 0)
		case 1:
			m.expect(it, it.Last(), len(it.keys)-1)
		case 2:
			m.expect(it, it.SeekGE(key), after)
		case 3:
			m.expect(it, it.SeekLT(key), after-1)
		case 4, 5, 6, 7:
			m.expect(it, it.Next(), min(it.at+1, len(it.keys)))
		default:
			m.expect(it, it.Prev(), max(it.at-1, -1))
		}
	}
}

func (m *model) expect(it *modelIterator, ok bool, at int) {
	must(m, it.Err())
	if it.at = at; at < 0 || at >= len(it.keys) {
		if ok || it.Valid() {
			m.Fatalf("iterator is at %q; want the end", it.Key())
		}
		return
	}
	key := it.keys[at]
	if s := it.want[key]; !ok || string(it.Key()) != key || string(it.Value()) != s.value || !it.Expires().Equal(s.expires) {
		m.Fatalf("iterator: %v, %q = %.8q until %v; want %q = %.8q until %v", ok, it.Key(), it.Value(), it.Expires(), key, s.value, s.expires)
	}
}

func (m *model) checkAll(r reader, want contents) {
	it := m.newIterator(r, want, IterOptions{})
	defer it.Close()
	for at := range len(it.keys) + 1 {
		m.expect(it, it.Next(), at)
	}
	for at := len(it.keys) - 1; at >= -1; at-- {
		m.expect(it, it.Prev(), at)
	}
}
