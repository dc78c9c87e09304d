package tree

import (
	"bytes"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
)

// Iter is a rangedel.Source over the tables of a run. The zero value is ready
// for Open.
type Iter struct {
	table.Iter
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

func (it *Iter) Newest() (entry.Span, uint64) { return it.live, it.tables[it.at].Newest() }

func (it *Iter) enter(i int) bool {
	if i < 0 || i >= len(it.tables) || it.Err() != nil {
		return false
	}
	if i != it.at {
		t := &it.tables[i]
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
	return it.forward(it.Iter.SeekGE(it.live.Intersect(entry.Span{Lower: key}).Lower))
}

func (it *Iter) Next() *entry.Entry {
	e := it.Iter.Next()
	if e != nil && it.check.Upper == nil {
		return e
	}
	return it.forward(e)
}

func (it *Iter) forward(e *entry.Entry) *entry.Entry {
	for e == nil || !entry.Below(e.Key, it.check.Upper) {
		if !it.enter(it.at + 1) {
			return nil
		}
		e = it.Iter.SeekGE(it.live.Lower)
	}
	return e
}

func (it *Iter) SeekLT(key []byte) *entry.Entry {
	if !entry.Below(it.span.Lower, key) ||
		!it.enter(sort.Search(len(it.tables), func(i int) bool { return !entry.Below(it.tables[i].Span.Lower, key) })-1) {
		return nil
	}
	return it.backward(it.Iter.SeekLT(it.live.Intersect(entry.Span{Upper: key}).Upper))
}

func (it *Iter) Prev() *entry.Entry { return it.backward(it.Iter.Prev()) }

func (it *Iter) backward(e *entry.Entry) *entry.Entry {
	for e == nil || (it.check.Lower != nil && bytes.Compare(e.Key, it.check.Lower) < 0) {
		if !it.enter(it.at - 1) {
			return nil
		}
		e = it.Iter.SeekLT(it.live.Upper)
	}
	return e
}
