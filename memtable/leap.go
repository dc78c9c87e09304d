package memtable

import "sync/atomic"

// A link that spans many nodes has a stamp: a version at least as new as any
// that those nodes have been given since Mark. A search for new versions follows
// the links whose stamps are old, and so passes their nodes unseen.
const firstStamped = 2 // lower links span too few nodes to be worth a stamp

// towerWords returns the number of links and stamps of a node.
func towerWords(height int) int { return height + max(height-firstStamped, 0) }

// Mark makes NextAfter and PrevAfter fast for sequence numbers from now on. A
// store calls it when a range of keys is deleted. Later calls of Add pay a few
// nanoseconds for it.
func (t *Table) Mark() { t.marked.CompareAndSwap(unmarked, t.lastSeq) }

func (a arena) stamp(n ref, level int) *atomic.Uint32 {
	return a.link(n, int(a.node(n).height)+level-firstStamped)
}

// stampPath records a version of node in each link that spans the node. Path
// has the last node before it on every level.
func (t *Table) stampPath(path *[maxHeight]ref, node, version ref) {
	if t.marked.Load() == unmarked {
		return
	}
	for level := firstStamped; level < maxHeight; level++ {
		from := path[level]
		if level < int(t.arena.node(node).height) {
			from = node
		}
		t.arena.stamp(from, level).Store(uint32(version))
	}
}

// allOld reports whether the nodes that a link spans, from n itself on, are
// known to have no version above seq.
func (t *Table) allOld(n ref, level int, seq uint64) bool {
	a := t.arena
	if level == 0 {
		return n == first || a.seq(a.newest(n)) <= seq
	}
	if level < firstStamped || seq < t.marked.Load() {
		return false
	}
	v := ref(a.stamp(n, level).Load())
	return v == none || a.seq(v) <= seq
}

// firstNewer returns the first node from n on, and below upper, that has a
// version above seq.
func (t *Table) firstNewer(n ref, seq uint64, upper []byte) ref {
	for a := t.arena; n != none && below(a.key(n), upper); {
		if !t.allOld(n, 0, seq) {
			return n
		}
		level := int(a.node(n).height) - 1
		for level > 0 && !t.allOld(n, level, seq) {
			level--
		}
		n = a.next(n, level)
	}
	return none
}

// A backwardSearch looks for the last node in [lower, upper) that has a version
// above seq.
type backwardSearch struct {
	*Table
	lower, upper []byte
	seq          uint64
}

// from searches the nodes from n up to end, both of which are on level.
func (s *backwardSearch) from(n, end ref, level int) ref {
	a := s.arena
	next := a.next(n, level)
	if next != end && next != none && a.before(next, headOf(s.upper), s.upper) {
		if found := s.from(next, end, level); found != none || !below(s.lower, a.key(next)) {
			return found
		}
	}
	switch {
	case s.allOld(n, level, s.seq):
		return none
	case level > 0:
		return s.from(n, next, level-1)
	case a.before(n, headOf(s.lower), s.lower):
		return none
	}
	return n
}
