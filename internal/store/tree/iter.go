package tree

import (
	"bytes"
	"math"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
)

// Iter is a rangedel.Source over the tables of a run. The zero value is ready
// for Open.
type Iter struct {
	table.Iter
	// Rejections counts the seeks that a range filter has answered.
	Rejections int64

	tables []Table
	span   entry.Span
	at     int        // index of the open table
	live   entry.Span // its span, within ours

	// The bounds that entries of the open table are checked against. They are
	// nil where the file has no key beyond them, which is the usual case.
	check entry.Span
}

// Open points the iterator at the keys in span of tables, which all overlap it.
func (it *Iter) Open(tables []Table, span entry.Span) { it.tables, it.span, it.at = tables, span, -1 }

// Reset makes the iterator fit for reuse.
func (it *Iter) Reset() {
	it.Iter.Reset()
	it.tables = nil
}

func (it *Iter) enter(i int) bool {
	if i < 0 || i >= len(it.tables) || it.Err() != nil {
		return false
	}
	if i != it.at {
		t := &it.tables[i]
		if err := t.Filters.Load(); err != nil {
			it.Fail(err)
			return false
		}
		it.Iter.Open(t.Reader)
		it.at, it.live, it.check = i, t.Span.Intersect(it.span), entry.Span{}
		if bytes.Compare(t.Smallest, it.live.Lower) < 0 {
			it.check.Lower = it.live.Lower
		}
		if !entry.Below(t.Largest, it.live.Upper) {
			it.check.Upper = it.live.Upper
		}
	}
	return true
}

func (it *Iter) SeekGE(key []byte) *entry.Entry {
	if !entry.Below(key, it.span.Upper) ||
		!it.enter(sort.Search(len(it.tables), func(i int) bool { return entry.Below(key, it.tables[i].Span.Upper) })) {
		return nil
	}
	return it.forward(it.first(it.live.Intersect(entry.Span{Lower: key})))
}

// first and last seek in the open table. Its range filter is asked only if the far
// bound lies among the table's keys: otherwise the key at that end is in the span.
func (it *Iter) first(span entry.Span) *entry.Entry {
	if it.check.Upper != nil && it.rejects(span) {
		return nil
	}
	return it.Iter.SeekGE(span.Lower)
}

func (it *Iter) last(span entry.Span) *entry.Entry {
	if it.check.Lower != nil && it.rejects(span) {
		return nil
	}
	return it.Iter.SeekLT(span.Upper)
}

func (it *Iter) rejects(span entry.Span) bool {
	if it.tables[it.at].Filters.MayContainRange(span) {
		return false
	}
	it.Rejections++
	return true
}

func (it *Iter) Next() *entry.Entry {
	e := it.Iter.Next()
	if e != nil && it.check.Upper == nil {
		return e
	}
	return it.forward(e)
}

// UpperHead returns a bound on the open table: its keys whose entry.Head is below that
// are below the end of the span.
func (it *Iter) UpperHead() uint64 {
	if it.check.Upper == nil {
		return math.MaxUint64
	}
	return entry.Head(it.check.Upper)
}

func (it *Iter) forward(e *entry.Entry) *entry.Entry {
	for e == nil || !entry.Below(e.Key, it.check.Upper) {
		if !it.enter(it.at + 1) {
			return nil
		}
		e = it.first(it.live)
	}
	return e
}

func (it *Iter) SeekLT(key []byte) *entry.Entry {
	if !entry.Below(it.span.Lower, key) ||
		!it.enter(sort.Search(len(it.tables), func(i int) bool { return !entry.Below(it.tables[i].Span.Lower, key) })-1) {
		return nil
	}
	return it.backward(it.last(it.live.Intersect(entry.Span{Upper: key})))
}

func (it *Iter) Prev() *entry.Entry { return it.backward(it.Iter.Prev()) }

func (it *Iter) backward(e *entry.Entry) *entry.Entry {
	for e == nil || (it.check.Lower != nil && bytes.Compare(e.Key, it.check.Lower) < 0) {
		if !it.enter(it.at - 1) {
			return nil
		}
		e = it.last(it.live)
	}
	return e
}

// NextAfter steps once, since most deleted ranges are short, and then leaps past
// the tables that are older than seq.
func (it *Iter) NextAfter(seq uint64, upper []byte) *entry.Entry {
	e := it.Next()
	if e == nil || !entry.Below(e.Key, upper) {
		return e
	}
	i := it.at
	for i < len(it.tables) && it.tables[i].Newest() < seq && entry.Below(it.tables[i].Span.Lower, upper) {
		i++
	}
	if i == it.at {
		return e
	}
	return it.SeekGE(it.tables[i-1].Span.Intersect(entry.Span{Upper: upper}).Upper)
}

func (it *Iter) PrevAfter(seq uint64, lower []byte) *entry.Entry {
	return it.leapBack(it.Prev(), seq, lower)
}

func (it *Iter) leapBack(e *entry.Entry, seq uint64, lower []byte) *entry.Entry {
	if e == nil || bytes.Compare(e.Key, lower) < 0 {
		return e
	}
	i := it.at
	for i >= 0 && it.tables[i].Newest() < seq && entry.Below(lower, it.tables[i].Span.Upper) {
		i--
	}
	if i == it.at {
		return e
	}
	if key := it.tables[i+1].Span.Intersect(entry.Span{Lower: lower}).Lower; len(key) > 0 {
		return it.SeekLT(key)
	}
	return nil
}
