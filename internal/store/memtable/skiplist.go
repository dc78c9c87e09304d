package memtable

import (
	"bytes"
	"math/bits"
	"math/rand/v2"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// The list has one node per key, and each node a chain of versions.
const (
	maxHeight     = 12
	first     ref = 1 // the node before every key

	// An entry is charged for a fixed number of links, and what it does not
	// use is saved for taller nodes. So a footprint is never exceeded.
	linksCharged  = 2
	entryOverhead = nodeHeader + linksCharged*linkBytes + versionHeader + 8 + 2*(unit-1)
	fixedOverhead = 512
	maxSavedLinks = 32
)

// writer is the state that only the inserting goroutine touches.
type writer struct {
	low, high  int   // the arena is free between these offsets
	charged    int64 // for what takes no room in the arena
	keys       int
	savedLinks int
	tails      [maxHeight]ref // the last node of each level
}

func roundUp(n int) int { return (n + unit - 1) &^ (unit - 1) }

func (t *Table) initList() {
	t.low, t.high = int(first)*unit+nodeHeader+maxHeight*linkBytes, len(t.arena)
	clear(t.arena[:t.low])
	t.arena.node(first).height = maxHeight
	for level := range t.tails {
		t.tails[level] = first
	}
}

func (t *Table) room() int64 { return int64(t.high-t.low-maxSavedLinks*linkBytes) - t.charged }

// before reports whether the node's key sorts before key, which has this head.
func (a arena) before(n ref, head uint64, key []byte) bool {
	if h := a.node(n).head; h != head {
		return h < head
	}
	return bytes.Compare(a.key(n), key) < 0
}

// search returns the last node before key and the node after that one. It
// records in path, if given, the last node before key on every level.
func (t *Table) search(key []byte, path *[maxHeight]ref) (prev, next ref) {
	a, head := t.arena, entry.Head(key)
	prev = first
	for level := maxHeight - 1; level >= 0; level-- {
		for limit := next; ; prev = next {
			if next = a.next(prev, level); next == limit || next == none {
				break
			}
			if h := a.node(next).head; h > head || (h == head && bytes.Compare(a.key(next), key) >= 0) {
				break
			}
		}
		if path != nil {
			path[level] = prev
		}
	}
	return prev, next
}

// last returns the last node, or first if there is none.
func (t *Table) last() ref {
	node := first
	for level := maxHeight - 1; level >= 0; level-- {
		for next := t.arena.next(node, level); next != none; next = t.arena.next(node, level) {
			node = next
		}
	}
	return node
}

func (t *Table) insert(e *entry.Entry) {
	a, head := t.arena, entry.Head(e.Key)
	t.high -= roundUp(versionBytes(e))
	version := ref(t.high / unit)

	// A key past the end, as in a sequential load, needs no search.
	path := t.tails
	if path[0] != first && !a.before(path[0], head, e.Key) {
		if _, next := t.search(e.Key, &path); a.node(next).head == head && bytes.Equal(a.key(next), e.Key) {
			newest := &a.node(next).newest
			a.writeVersion(version, e, ref(newest.Load()))
			newest.Store(uint32(version))
			t.charged += int64(len(e.Key)) // the log holds it again, and must not outgrow the memtable
			return
		}
	}
	a.writeVersion(version, e, none)

	t.keys++
	height := t.pickHeight()
	node := ref(t.low / unit)
	t.low += roundUp(nodeHeader + height*linkBytes + len(e.Key))
	fields := a.node(node)
	fields.head, fields.keyLen, fields.height = head, uint16(len(e.Key)), uint16(height)
	fields.newest.Store(uint32(version))
	copy(a.key(node), e.Key)
	// Bottom up, so that a reader who finds the node can descend from it.
	for level := range height {
		next := a.next(path[level], level)
		a.setLink(node, level, next)
		a.link(path[level], level).Store(uint32(node))
		if next == none {
			t.tails[level] = node
		}
	}
}

// pickHeight makes each level a quarter as full as the one below.
func (t *Table) pickHeight() int {
	t.savedLinks = min(t.savedLinks+linksCharged, maxSavedLinks)
	height := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxHeight, t.savedLinks)
	t.savedLinks -= height
	return height
}
