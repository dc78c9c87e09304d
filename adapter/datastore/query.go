package datastore

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/tamisdb/tamis/engine"
)

// Query returns the matching entries as they were at the call. It reads only
// the keys that the prefix and any FilterKeyPrefix and FilterKeyCompare allow,
// and streams them in either key order. Any other order sorts the matches in
// memory. KeysOnly reads no large value, unless a filter or an order that is not
// by key may need to see it.
//
// If ctx ends, the results end with its error. Close them, or read them all.
func (d *Datastore) Query(ctx context.Context, q query.Query) (query.Results, error) {
	return runQuery(ctx, d.db, new(sync.Mutex), q)
}

// runQuery holds mu whenever it uses from or the iterator.
func runQuery(ctx context.Context, from reader, mu *sync.Mutex, q query.Query) (query.Results, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	p := newPlan(q)
	mu.Lock()
	it, err := from.NewIterator(&p.bounds)
	mu.Unlock()
	if err != nil {
		return nil, err
	}
	c := &cursor{plan: p, ctx: ctx, query: q, mu: mu, it: it}
	results := query.ResultsFromIterator(q, query.Iterator{Next: c.next, Close: c.close})
	results = query.NaiveQueryApply(query.Query{Orders: p.orders, Offset: q.Offset, Limit: q.Limit}, results)
	if q.KeysOnly && !p.bounds.KeysOnly {
		results = withoutValues(results)
	}
	return results, nil
}

// A plan splits a query into what an iterator does and what is left.
type plan struct {
	bounds  engine.IterOptions
	reverse bool
	filters []query.Filter
	orders  []query.Order
}

func newPlan(q query.Query) plan {
	var p plan
	// A prefix selects strict children: /a takes /a/b, but neither /a nor /ab.
	if prefix := ds.NewKey(q.Prefix).String(); prefix != "/" {
		p.bounds.Prefix = []byte(prefix + "/")
	}
	for _, f := range q.Filters {
		if !p.narrow(f) {
			p.filters = append(p.filters, f)
		}
	}
	// Keys are distinct, so the orders after one by key never count.
	if len(q.Orders) > 0 {
		switch q.Orders[0].(type) {
		case query.OrderByKey, *query.OrderByKey:
		case query.OrderByKeyDescending, *query.OrderByKeyDescending:
			p.reverse = true
		default:
			p.orders = q.Orders
		}
	}
	p.bounds.KeysOnly = q.KeysOnly && len(p.orders) == 0 && !slices.ContainsFunc(p.filters, mayNeedValue)
	return p
}

func mayNeedValue(f query.Filter) bool {
	switch f.(type) {
	case query.FilterKeyCompare, *query.FilterKeyCompare:
		return false
	}
	return true
}

// narrow turns f into bounds, and reports whether it could.
func (p *plan) narrow(f query.Filter) bool {
	switch f := f.(type) {
	case *query.FilterKeyPrefix:
		return p.narrow(*f)
	case *query.FilterKeyCompare:
		return p.narrow(*f)
	case query.FilterKeyPrefix:
		if have := string(p.bounds.Prefix); strings.HasPrefix(f.Prefix, have) {
			p.bounds.Prefix = []byte(f.Prefix)
		} else if !strings.HasPrefix(have, f.Prefix) {
			p.below([]byte{}) // no key has both
		}
		return true
	case query.FilterKeyCompare:
		switch f.Op {
		case query.Equal:
			p.from([]byte(f.Key))
			p.below(after(f.Key))
		case query.GreaterThan:
			p.from(after(f.Key))
		case query.GreaterThanOrEqual:
			p.from([]byte(f.Key))
		case query.LessThan:
			p.below([]byte(f.Key))
		case query.LessThanOrEqual:
			p.below(after(f.Key))
		default:
			return false
		}
		return true
	}
	return false
}

func (p *plan) from(key []byte) {
	if bytes.Compare(key, p.bounds.Lower) > 0 {
		p.bounds.Lower = key
	}
}

func (p *plan) below(key []byte) {
	if p.bounds.Upper == nil || bytes.Compare(key, p.bounds.Upper) < 0 {
		p.bounds.Upper = key
	}
}

// after returns the least key that is greater than key.
func after(key string) []byte { return []byte(key + "\x00") }

// A cursor yields the entries that pass the filters, in key order.
type cursor struct {
	plan
	ctx   context.Context
	query query.Query
	mu    *sync.Mutex      // guards the use of it; filters run outside, and may call the transaction
	it    *engine.Iterator // nil once closed
}

func (c *cursor) next() (query.Result, bool) {
	for c.it != nil {
		var e query.Entry
		found, err := false, c.ctx.Err()
		if err == nil {
			e, found = c.move()
		}
		if !found {
			// Results.Rest returns at an error without closing.
			err = cmp.Or(err, c.close())
			return query.Result{Error: err}, err != nil
		}
		if !slices.ContainsFunc(c.filters, func(f query.Filter) bool { return !f.Filter(e) }) {
			return query.Result{Entry: e}, true
		}
	}
	return query.Result{}, false
}

func (c *cursor) move() (e query.Entry, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reverse {
		found = c.it.Prev()
	} else {
		found = c.it.Next()
	}
	if !found {
		return e, false
	}
	e = query.Entry{Key: string(c.it.Key()), Size: -1}
	if !c.bounds.KeysOnly || c.query.ReturnsSizes {
		e.Size = c.it.ValueSize()
	}
	if !c.bounds.KeysOnly {
		e.Value = append([]byte{}, c.it.Value()...)
	}
	if c.query.ReturnExpirations {
		e.Expiration = c.it.Expires()
	}
	return e, true
}

func (c *cursor) close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	it := c.it
	if c.it = nil; it == nil {
		return nil
	}
	return it.Close()
}

func withoutValues(results query.Results) query.Results {
	return query.ResultsFromIterator(results.Query(), query.Iterator{
		Next: func() (query.Result, bool) {
			r, ok := results.NextSync()
			r.Value = nil
			return r, ok
		},
		Close: results.Close,
	})
}
