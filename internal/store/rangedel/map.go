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

// A node of the treap says that seq holds from key up to the next node's key.
type node struct {
	key         []byte
	seq         uint64
	priority    uint32
	left, right *node
}

func (m Map) Empty() bool { return m == Map{} }

// With returns the map with t painted over it, in logarithmic time. It keeps
// t's bounds, which must not be empty. The map must not be a Layer's.
func (m Map) With(t Tombstone) Map {
	root := join(below(m.root, t.Lower), &node{key: t.Lower, seq: t.Seq, priority: rand.Uint32()})
	if t.Upper != nil {
		root = join(root, &node{key: t.Upper, seq: m.At(t.Upper).Seq, priority: rand.Uint32()})
		root = join(root, above(m.root, t.Upper))
	}
	return Map{root: root}
}

func (n *node) with(left, right *node) *node {
	return &node{n.key, n.seq, n.priority, left, right}
}

func below(n *node, key []byte) *node {
	if n == nil {
		return nil
	}
	if bytes.Compare(n.key, key) >= 0 {
		return below(n.left, key)
	}
	return n.with(n.left, below(n.right, key))
}

func above(n *node, key []byte) *node {
	if n == nil {
		return nil
	}
	if bytes.Compare(n.key, key) <= 0 {
		return above(n.right, key)
	}
	return n.with(above(n.left, key), n.right)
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
		return m.layer.at(key)
	}
	var t Tombstone
	for n := m.root; n != nil; {
		if bytes.Compare(n.key, key) <= 0 {
			t.Lower, t.Seq, n = n.key, n.seq, n.right
		} else {
			t.Upper, n = n.key, n.left
		}
	}
	return t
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
		for rest := span; !rest.Empty(); {
			t := s.At(rest.Lower)
			t.Span = t.Intersect(rest)
			if (t.Seq != 0 && !yield(t)) || t.Upper == nil {
				return
			}
			rest.Lower = t.Upper
		}
	}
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
