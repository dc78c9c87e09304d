package driver

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/bench/internal/dataset"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryEngineGivesTheSameAnswersWithTheSameFilterBits(t *testing.T) {
	const n = 5000
	keys := dataset.Generate(n, dataset.Random, 1)
	for name, c := range map[string]Config{
		"tamis": {Engine: Tamis}, "pebble": {Engine: Pebble}, "pebble-seek": {Engine: Pebble, Seek: true}, "badger": {Engine: Badger},
		"tamis-mapped": {Engine: Tamis, Mapped: true}, "bbolt": {Engine: Bolt}, "pogreb": {Engine: Pogreb},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			c.Settings = Reference()
			c.Keys, c.BitsPerKey = n, 12
			use := func(do func(*Client)) {
				s, err := Open(t.Context(), dir, c)
				must(t, err)
				client := NewClient(s, keys, c.ValueBytes)
				do(client)
				must(t, errors.Join(client.Close(), s.Close()))
			}
			use(func(client *Client) { write(t, client, c.Engine) })
			c.Frozen = true
			use(func(client *Client) {
				if read(t, client); !hasTables(c.Engine) {
					return
				}
				shape, err := client.Store.Shape()
				if bits := shape.BitsPerKey(); err != nil || !(bits > 11.6 && bits < 12.4) {
					t.Errorf("%v bits per key, %v", bits, err)
				}
			})
		})
	}
}

func hasTables(e Engine) bool { return e != Bolt && e != Pogreb }

func write(t *testing.T, c *Client, e Engine) {
	n := c.Keys.Len()
	if e == Pogreb {
		for i := range n - 1 {
			must(t, c.Put(i, 0))
		}
	} else {
		must(t, errors.Join(c.PutBatch(0, 100), c.PutBatch(100, n-1)))
	}
	if c.Hit(n-1, 0) == nil {
		t.Error("a key that is not there passed as a hit")
	}
	for _, want := range []bool{true, false} {
		key := c.Key(n - 1)
		if added, err := c.Store.PutIfAbsent(key, c.Values.Of(key, 0)); added != want || err != nil {
			t.Errorf("PutIfAbsent: %t, %v; want %t", added, err, want)
		}
	}
	// The reader must see writes that came after its first lookup.
	must(t, errors.Join(c.Hit(n-1, 0), c.Put(7, 1), c.Hit(7, 1)))
	if c.Hit(7, 0) == nil {
		t.Error("a newer value passed for the old one")
	}
	must(t, c.Put(7, 0))
	_, err := c.Store.Settle(t.Context())
	must(t, err)
	if shape, err := c.Store.Shape(); err != nil || hasTables(e) && shape.Total().Entries < n {
		t.Errorf("after settling, tables hold %d of %d keys, %v", shape.Total().Entries, n, err)
	}
}

func read(t *testing.T, c *Client) {
	var want [][]byte
	for i := range c.Keys.Len() {
		must(t, errors.Join(c.Hit(i, 0), c.Miss(i)))
		want = append(want, slices.Clone(c.Key(i)))
	}
	if _, unordered := c.Store.(pogrebStore); unordered {
		return
	}
	slices.SortFunc(want, bytes.Compare)
	scan := func(r Range, limit int) (got [][]byte) {
		must(t, c.Store.Scan(r, func(key, value []byte) bool {
			got = append(got, slices.Clone(key))
			return c.Values.Check(key, 0, value) == nil && len(got) < limit
		}))
		return got
	}
	backwards := scan(Range{Reverse: true}, len(want)+1)
	slices.Reverse(backwards)
	if !slices.EqualFunc(scan(Range{}, len(want)+1), want, bytes.Equal) || !slices.EqualFunc(backwards, want, bytes.Equal) {
		t.Error("a full scan is wrong")
	}
	if !slices.EqualFunc(scan(Range{Start: want[40]}, 10), want[40:50], bytes.Equal) {
		t.Error("a short scan is wrong")
	}
}

func TestBboltLosesNoPutOfAGroup(t *testing.T) {
	c := Config{Settings: Reference(), Engine: Bolt, WritesOnly: true}
	c.Keys = boltGroupPuts + 10
	s, err := Open(t.Context(), t.TempDir(), c)
	must(t, err)
	client := NewClient(s, dataset.Generate(c.Keys, dataset.Random, 1), c.ValueBytes)
	for i := range c.Keys {
		must(t, client.Put(i, 0))
	}
	must(t, client.Hit(0, 0)) // the first group is full, and so committed
	_, err = s.Settle(t.Context())
	must(t, err)
	read(t, client)
	must(t, s.Close())
}
