package memtable

import (
	"bytes"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// Source returns the newest version at or below seq of each key in span. Its
// entries alias the table's memory.
func (t *Table) Source(span entry.Span, seq uint64) rangedel.Source {
	return &iter{table: t, span: span, seq: seq}
}

// History returns every published version of every key. It only goes forward.
func (t *Table) History() rangedel.Source {
	return &iter{table: t, seq: t.Published(), history: true}
}

type iter struct {
	table         *Table
	span          entry.Span
	seq           uint64
	history       bool
	node, version ref
	entry         entry.Entry
}

func (it *iter) Err() error { return nil }

func (it *iter) Newest() (entry.Span, uint64) { return entry.Span{}, it.seq }

func (it *iter) SeekGE(key []byte) *entry.Entry {
	if bytes.Compare(key, it.span.Lower) < 0 {
		key = it.span.Lower
	}
	_, next := it.table.search(key, nil)
	return it.forward(next)
}

func (it *iter) Next() *entry.Entry {
	a := it.table.arena
	if it.history {
		if it.version = a.older(it.version); it.version != none {
			a.readVersion(it.version, &it.entry)
			return &it.entry
		}
	}
	return it.forward(a.next(it.node, 0))
}

func (it *iter) forward(node ref) *entry.Entry {
	for a := it.table.arena; node != none && entry.Below(a.key(node), it.span.Upper); node = a.next(node, 0) {
		if it.land(node) {
			a.prefetchAfter(node)
			return &it.entry
		}
	}
	return nil
}

func (it *iter) SeekLT(key []byte) *entry.Entry {
	if key = it.span.Intersect(entry.Span{Upper: key}).Upper; key == nil {
		return it.backward(it.table.last())
	}
	return it.backward(it.before(key))
}

func (it *iter) Prev() *entry.Entry { return it.backward(it.before(it.entry.Key)) }

func (it *iter) before(key []byte) ref {
	prev, _ := it.table.search(key, nil)
	return prev
}

func (it *iter) backward(node ref) *entry.Entry {
	for a := it.table.arena; node != first && bytes.Compare(a.key(node), it.span.Lower) >= 0; node = it.before(a.key(node)) {
		if it.land(node) {
			return &it.entry
		}
	}
	return nil
}

// land moves to node, unless all its versions are too new.
func (it *iter) land(node ref) bool {
	a := it.table.arena
	if it.version = a.versionAt(node, it.seq); it.version == none {
		return false
	}
	it.node, it.entry.Key = node, a.key(node)
	a.readVersion(it.version, &it.entry)
	return true
}
