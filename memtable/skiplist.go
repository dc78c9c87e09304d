package memtable

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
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
	low, high  int // the arena is free between these offsets
	lastSeq    uint64
	keys       int
	savedLinks int
	tails      [maxHeight]ref // the last node of each level
}

func roundUp(n int) int { return (n + unit - 1) &^ (unit - 1) }

func (t *Table) initList() {
	t.low, t.high = int(first)*unit+nodeHeader+roundUp(towerWords(maxHeight)*linkBytes), len(t.arena)
	clear(t.arena[:t.low])
	t.arena.node(first).height = maxHeight
	for level := range t.tails {
		t.tails[level] = first
	}
}

func (t *Table) room() int64 { return int64(t.high - t.low - maxSavedLinks*linkBytes) }

// headOf returns the first eight bytes of key as a number, padded with zeros.
// Keys with different heads sort as their heads do.
func headOf(key []byte) uint64 {
	if len(key) >= 8 {
		return binary.BigEndian.Uint64(key)
	}
	var padded [8]byte
	copy(padded[:], key)
	return binary.BigEndian.Uint64(padded[:])
}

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
	a, head := t.arena, headOf(key)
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

func (t *Table) insert(e *Entry) {
	a, head := t.arena, headOf(e.Key)

	// A key past the end, as in a sequential load, needs no search.
	path := t.tails
	if path[0] != first && !a.before(path[0], head, e.Key) {
		if _, next := t.search(e.Key, &path); a.node(next).head == head && bytes.Equal(a.key(next), e.Key) {
			version := t.addVersion(e, a.newest(next))
			t.stampPath(&path, next, version)
			a.node(next).newest.Store(uint32(version))
			return
		}
	}
	version := t.addVersion(e, none)

	t.keys++
	height := t.pickHeight()
	node := ref(t.low / unit)
	t.low += roundUp(nodeHeader + towerWords(height)*linkBytes + len(e.Key))
	fields := a.node(node)
	fields.head, fields.keyLen, fields.height = head, uint16(len(e.Key)), uint16(height)
	fields.newest.Store(uint32(version))
	copy(a.key(node), e.Key)
	for level := firstStamped; level < height; level++ {
		a.stamp(node, level).Store(uint32(none))
	}
	t.stampPath(&path, node, version)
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

func (t *Table) addVersion(e *Entry, older ref) ref {
	t.high -= roundUp(versionBytes(e, older))
	version := ref(t.high / unit)
	t.arena.writeVersion(version, e, older)
	return version
}

// pickHeight makes each level a quarter as full as the one below.
func (t *Table) pickHeight() int {
	t.savedLinks = min(t.savedLinks+linksCharged, maxSavedLinks)
	height := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxHeight)
	for towerWords(height) > t.savedLinks {
		height--
	}
	t.savedLinks -= towerWords(height)
	return height
}
