// Package rangedel keeps range tombstones.
//
// A tombstone hides the entries in its span that have a lower sequence number.
// Tombstones arrive in order, so a new one simply paints over its span. The
// picture is persistent: a snapshot keeps the one of its own time.
package rangedel

import (
	"bytes"
	"iter"
	"math/rand/v2"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// Tombstone is a span and the newest deletion of it. Seq is 0 where there is none.
type Tombstone struct {
	entry.Span
	Seq uint64
}

// Map is an immutable set of disjoint tombstones. The zero value is empty.
type Map struct {
	root  *node  // of a map that grows
	layer *Layer // of one that is finished
}

// A node of the treap is one tombstone.
type node struct {
	Tombstone
	priority    uint32
	left, right *node
}

func (m Map) Empty() bool { return m == Map{} }

// With returns the map with t painted over it, in logarithmic time. It keeps
// t's bounds, which must not be empty. The map must not be a Layer's.
func (m Map) With(t Tombstone) Map {
	root, first := m.root, m.At(t.Lower)
	if first.Seq == 0 && first.Covers(t.Span) { // the usual case copies one path
		return Map{root: insert(root, t)}
	}
	var last Tombstone
	if t.Upper != nil {
		last = m.At(t.Upper)
	}
	// Tombstones that t cuts are put back as new nodes, which keeps the treap balanced.
	root = insert(join(below(root, t.Lower), from(root, t.Upper)), t)
	if first.Seq != 0 && bytes.Compare(first.Lower, t.Lower) < 0 {
		first.Upper = t.Lower
		root = insert(root, first)
	}
	if last.Seq != 0 && bytes.Compare(last.Lower, t.Upper) < 0 {
		last.Lower = t.Upper
		root = insert(root, last)
	}
	return Map{root: root}
}

func (n *node) with(left, right *node) *node { return &node{n.Tombstone, n.priority, left, right} }

// insert adds a tombstone that overlaps no other.
func insert(root *node, t Tombstone) *node {
	return place(root, &node{Tombstone: t, priority: rand.Uint32()})
}

func place(n, added *node) *node {
	switch {
	case n == nil || added.priority > n.priority:
		added.left, added.right = below(n, added.Lower), from(n, added.Upper)
		return added
	case bytes.Compare(added.Lower, n.Lower) < 0:
		return n.with(place(n.left, added), n.right)
	}
	return n.with(n.left, place(n.right, added))
}

// below returns the tombstones that end at or before key.
func below(n *node, key []byte) *node {
	switch {
	case n == nil:
		return nil
	case entry.Below(key, n.Upper):
		return below(n.left, key)
	}
	return n.with(n.left, below(n.right, key))
}

// from returns the tombstones that start at or after key. Nil is past every key.
func from(n *node, key []byte) *node {
	switch {
	case n == nil:
		return nil
	case entry.Below(n.Lower, key):
		return from(n.right, key)
	}
	return n.with(from(n.left, key), n.right)
}

func join(a, b *node) *node {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	case a.priority > b.priority:
		return a.with(a.left, join(a.right, b))
	}
	return b.with(join(a, b.left), b.right)
}

// At returns the tombstone, or the gap between tombstones, that holds key.
func (m Map) At(key []byte) Tombstone {
	if m.layer != nil {
		return m.layer.pieceAt(m.layer.firstPast(key), key)
	}
	var gap Tombstone
	for n := m.root; n != nil; {
		switch {
		case bytes.Compare(key, n.Lower) < 0:
			gap.Upper, n = n.Lower, n.left
		case entry.Below(key, n.Upper):
			return n.Tombstone
		default:
			gap.Lower, n = n.Upper, n.right
		}
	}
	return gap
}

// All yields the tombstones in key order.
func (m Map) All() iter.Seq[Tombstone] { return Stack{m}.Within(entry.Span{}) }

// Stack is several maps read as one: those of the tree and those of the
// memtables. It holds no empty map, so an empty Stack hides nothing.
type Stack []Map

// With returns the stack with m added.
func (s Stack) With(m Map) Stack {
	if m.Empty() {
		return s
	}
	return append(s, m)
}

// At returns the newest deletion of key, and a span around key where it holds.
func (s Stack) At(key []byte) Tombstone {
	var t Tombstone
	for _, m := range s {
		next := m.At(key)
		t = Tombstone{t.Intersect(next.Span), max(t.Seq, next.Seq)}
	}
	return t
}

// Within yields the tombstones in span, clipped to it, in key order.
func (s Stack) Within(span entry.Span) iter.Seq[Tombstone] {
	return func(yield func(Tombstone) bool) {
		var room [4]walker
		walkers := room[:0]
		for _, m := range s {
			walkers = append(walkers, walker{Map: m, index: -1})
		}
		for rest := span; !rest.Empty(); {
			t := Tombstone{Span: rest}
			for i := range walkers {
				piece := walkers[i].at(rest.Lower)
				t = Tombstone{t.Intersect(piece.Span), max(t.Seq, piece.Seq)}
			}
			if (t.Seq != 0 && !yield(t)) || t.Upper == nil {
				return
			}
			rest.Lower = t.Upper
		}
	}
}

// A walker is At for keys that ascend, and leave out no piece of the map.
type walker struct {
	Map
	piece Tombstone
	index int // in a layer, of the tombstone at or after piece; -1 at first
}

func (w *walker) at(key []byte) *Tombstone {
	switch {
	case w.index >= 0 && entry.Below(key, w.piece.Upper):
	case w.layer == nil:
		w.piece, w.index = w.At(key), 0
	default:
		if w.index < 0 {
			w.index = w.layer.firstPast(key)
		} else if w.piece.Seq != 0 {
			w.index++
		}
		w.piece = w.layer.pieceAt(w.index, key)
	}
	return &w.piece
}

// Hides reports whether every entry in span is hidden, given that none has a
// sequence number above newest. The span must be bounded.
func (s Stack) Hides(span entry.Span, newest uint64) bool {
	for key := span.Lower; entry.Below(key, span.Upper); {
		t := s.At(key)
		if t.Seq <= newest {
			return false
		}
		if key = t.Upper; key == nil {
			break
		}
	}
	return true
}
