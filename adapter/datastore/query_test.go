package datastore_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/tamisdb/tamis/engine"
)

func all(t *testing.T, d ds.Read, q query.Query) []query.Entry {
	t.Helper()
	results, err := d.Query(t.Context(), q)
	must(t, err)
	entries, err := results.Rest()
	must(t, err)
	return entries
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func randomPath(r *rand.Rand) (path string) {
	for range r.IntN(5) {
		path += pick(r, "/", "/a", "/b", "a", "0", ".", "\x00", "\xff")
	}
	return path
}

func randomQuery(r *rand.Rand) query.Query {
	q := query.Query{
		Prefix: pick(r, "", "/a", randomPath(r)), Offset: r.IntN(4) - 1, Limit: pick(r, 0, 0, -1, 1, 7),
		KeysOnly: r.IntN(2) == 0, ReturnsSizes: true,
	}
	for range r.IntN(3) {
		op := pick(r, query.Equal, query.NotEqual, query.LessThan, query.LessThanOrEqual, query.GreaterThan, query.GreaterThanOrEqual)
		compare, prefix := query.FilterKeyCompare{Op: op, Key: randomPath(r)}, query.FilterKeyPrefix{Prefix: randomPath(r)}
		q.Filters = append(q.Filters, pick[query.Filter](r, compare, &compare, prefix, &prefix, query.FilterValueCompare{Op: op, Value: []byte("m")}))
	}
	for range 1 + r.IntN(2) {
		q.Orders = append(q.Orders, pick[query.Order](r, query.OrderByKey{}, &query.OrderByKey{},
			query.OrderByKeyDescending{}, &query.OrderByKeyDescending{}, query.OrderByValue{}, query.OrderByValueDescending{}))
	}
	return q
}

func TestQueriesAgreeWithTheLibrarysMapDatastore(t *testing.T) {
	d, oracle, r := open(t, engine.Options{LargeValueBytes: 2}), ds.NewMapDatastore(), rand.New(rand.NewPCG(1, 2))
	for i := range 300 {
		key, value := ds.NewKey(randomPath(r)), []byte(pick(r, "", "a", "m", "zz"))
		must(t, d.Put(t.Context(), key, value))
		must(t, oracle.Put(t.Context(), key, value))
		if i%120 == 119 {
			must(t, d.DB().Flush())
		}
	}
	for range 2000 {
		q := randomQuery(r)
		withValues := q
		withValues.KeysOnly = false
		want := all(t, oracle, withValues)
		for i := range want {
			if q.KeysOnly {
				want[i].Value = nil
			}
		}
		if got := all(t, d, q); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s\n got %v\nwant %v", q, got, want)
		}
	}
	if n := d.DB().Stats().OpenIterators; n != 0 {
		t.Errorf("%d iterators are left open", n)
	}
}

func TestNarrowQueriesReadLittleInEitherOrder(t *testing.T) {
	d := open(t, engine.Options{})
	for i := range 20000 {
		must(t, d.Put(t.Context(), ds.NewKey(fmt.Sprintf("/%04d/%d", i/10, i%10)), make([]byte, 100)))
	}
	must(t, d.DB().Flush())
	blocks := func() int64 { s := d.DB().Stats(); return s.CacheHits + s.CacheMisses }
	for _, order := range []query.Order{query.OrderByKey{}, query.OrderByKeyDescending{}} {
		for _, q := range []query.Query{
			{Limit: 10},
			{Prefix: "/1000"},
			{Filters: []query.Filter{query.FilterKeyPrefix{Prefix: "/0500"}}},
			{Filters: []query.Filter{query.FilterKeyCompare{Op: query.GreaterThan, Key: "/1500"}}, Limit: 10},
			{Filters: []query.Filter{query.FilterKeyCompare{Op: query.LessThan, Key: "/0300"}}, Limit: 10},
		} {
			q.Orders = []query.Order{order}
			before := blocks()
			if n, used := len(all(t, d, q)), blocks()-before; n != 10 || used < 1 || used > 8 {
				t.Errorf("%s: %d entries from %d blocks", q, n, used)
			}
		}
	}
}

func TestKeysAndSizesComeWithoutReadingLargeValues(t *testing.T) {
	d, ctx := open(t, engine.Options{}), t.Context()
	const keys, size = 20, 10_000
	for i := range keys {
		must(t, d.Put(ctx, ds.NewKey(fmt.Sprint(i)), make([]byte, size)))
	}
	must(t, d.DB().Flush())
	listing := query.Query{KeysOnly: true, ReturnsSizes: true, Filters: []query.Filter{query.FilterKeyCompare{Op: query.NotEqual, Key: "/0"}}}
	for _, from := range []ds.Read{d, begin(t, d, true)} {
		entries := all(t, from, listing)
		for _, e := range entries {
			has, _ := from.Has(ctx, ds.NewKey(e.Key))
			if n, err := from.GetSize(ctx, ds.NewKey(e.Key)); n != size || e.Size != size || !has {
				t.Errorf("%s: Has is %v, and its sizes are %d and %d, %v", e.Key, has, e.Size, n, err)
			}
		}
		if reads := d.DB().Stats().ValueReads; len(entries) != keys-1 || reads != 0 {
			t.Errorf("%d keys from %d reads of values", len(entries), reads)
		}
	}
	if all(t, d, query.Query{}); d.DB().Stats().ValueReads == 0 {
		t.Error("the values were not large")
	}
}

func TestInterruptedQueryFailsAndReleasesItsIterator(t *testing.T) {
	for _, want := range []error{context.Canceled, engine.ErrClosed} {
		d := open(t, engine.Options{})
		must(t, d.Put(t.Context(), ds.NewKey("k"), nil))
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		results, err := d.Query(ctx, query.Query{})
		must(t, err)
		if errors.Is(want, context.Canceled) {
			cancel()
		} else {
			must(t, d.Close())
		}
		if _, err := results.Rest(); !errors.Is(err, want) || d.DB().Stats().OpenIterators != 0 {
			t.Errorf("got %v and %d open iterators, want %v", err, d.DB().Stats().OpenIterators, want)
		}
	}
}
