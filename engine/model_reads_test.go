package engine

import (
	"errors"
	"maps"
	"slices"
	"strings"
)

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
		if size, err := r.ValueSize(key); (err == nil) != ok || (ok && size != len(s.value)) {
			m.Fatalf("ValueSize(%q) = %d, %v; want %d, %v", key, size, err, len(s.value), ok)
		}
		if expires, err := r.Expires(key); (err == nil) != ok || (ok && !expires.Equal(s.expires)) {
			m.Fatalf("Expires(%q) = %v, %v; want %v, %v", key, expires, err, s.expires, ok)
		}
	}
}

func (m *model) newIterator(r reader, want contents, opts IterOptions) *modelIterator {
	it, err := r.NewIterator(&opts)
	must(m, err)
	mi := &modelIterator{Iterator: it, want: contents{}, keysOnly: opts.KeysOnly}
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
	opts := IterOptions{KeysOnly: m.IntN(5) == 0}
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
	s := it.want[key]
	if size := it.ValueSize(); ok && size != len(s.value) {
		m.Fatalf("iterator: %q has the size %d; want %q of %d", it.Key(), size, key, len(s.value))
	} else if it.keysOnly {
		s.value = ""
	}
	if !ok || string(it.Key()) != key || string(it.Value()) != s.value || !it.Expires().Equal(s.expires) {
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
