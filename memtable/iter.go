package memtable

import "bytes"

// Iterator walks the keys of a table in order. At each it shows the newest
// version at or below its sequence number, which may be a tombstone.
//
// A move returns nil at the end. Start with a seek, and seek again after a nil.
// The entry is valid until the next move, and its slices point into the table's
// memory. An iterator belongs to one goroutine at a time.
type Iterator struct {
	table         *Table
	lower, upper  []byte
	seq           uint64
	node, version ref
	entry         Entry
}

// NewIterator returns an iterator over the keys in [lower, upper), as of seq. A
// nil upper is unbounded. It uses the bounds without copying them.
func (t *Table) NewIterator(lower, upper []byte, seq uint64) *Iterator {
	return &Iterator{table: t, lower: lower, upper: upper, seq: seq}
}

func below(key, upper []byte) bool { return upper == nil || bytes.Compare(key, upper) < 0 }

// SeekGE moves to the first key at or after key.
func (it *Iterator) SeekGE(key []byte) *Entry {
	if bytes.Compare(key, it.lower) < 0 {
		key = it.lower
	}
	_, next := it.table.search(key, nil)
	return it.forward(next)
}

// SeekLT moves to the last key before key, or to the last of all if key is nil.
func (it *Iterator) SeekLT(key []byte) *Entry {
	if key == nil || !below(key, it.upper) {
		key = it.upper
	}
	if key == nil {
		return it.backward(it.table.last())
	}
	return it.backward(it.before(key))
}

// Next moves to the next key.
func (it *Iterator) Next() *Entry {
	if it.node == none {
		return nil
	}
	return it.forward(it.table.arena.next(it.node, 0))
}

// Prev moves to the previous key.
func (it *Iterator) Prev() *Entry {
	if it.node == none {
		return nil
	}
	return it.backward(it.before(it.table.arena.key(it.node)))
}

// Older moves to the next older version of the current key. If there is none it
// returns nil and stays, so Next and Prev go on from there.
func (it *Iterator) Older() *Entry {
	a := it.table.arena
	if it.node == none || a.older(it.version) == none {
		return nil
	}
	it.version = a.older(it.version)
	a.readVersion(it.version, &it.entry)
	return &it.entry
}

// NextAfter is Next, but leaps over the keys below upper that have not been
// written after seq. A nil upper is unbounded. See Table.Mark for its cost.
func (it *Iterator) NextAfter(seq uint64, upper []byte) *Entry {
	if it.node == none || !below(it.table.arena.key(it.node), upper) {
		return it.Next()
	}
	if it.upper != nil && below(it.upper, upper) {
		upper = it.upper
	}
	node := none
	if seq < it.seq {
		node = it.table.firstNewer(it.table.arena.next(it.node, 0), seq, upper)
	}
	if node == none && upper != nil {
		return it.SeekGE(upper)
	}
	return it.forward(node)
}

// PrevAfter is Prev, but leaps over the keys from lower on that have not been
// written after seq.
func (it *Iterator) PrevAfter(seq uint64, lower []byte) *Entry {
	if it.node == none || bytes.Compare(it.table.arena.key(it.node), lower) < 0 {
		return it.Prev()
	}
	if bytes.Compare(lower, it.lower) < 0 {
		lower = it.lower
	}
	if seq < it.seq {
		s := backwardSearch{it.table, lower, it.table.arena.key(it.node), seq}
		if node := s.from(first, none, maxHeight-1); node != none {
			return it.backward(node)
		}
	}
	return it.backward(it.before(lower))
}

func (it *Iterator) forward(node ref) *Entry {
	for a := it.table.arena; node != none && below(a.key(node), it.upper); node = a.next(node, 0) {
		if it.land(node) {
			a.prefetchAfter(node)
			return &it.entry
		}
	}
	it.node = none
	return nil
}

func (it *Iterator) before(key []byte) ref {
	prev, _ := it.table.search(key, nil)
	return prev
}

func (it *Iterator) backward(node ref) *Entry {
	for a := it.table.arena; node != first && bytes.Compare(a.key(node), it.lower) >= 0; node = it.before(a.key(node)) {
		if it.land(node) {
			return &it.entry
		}
	}
	it.node = none
	return nil
}

// land moves to node, unless all its versions are too new.
func (it *Iterator) land(node ref) bool {
	a := it.table.arena
	if it.version = a.versionAt(node, it.seq); it.version == none {
		return false
	}
	it.node, it.entry.Key = node, a.key(node)
	a.readVersion(it.version, &it.entry)
	return true
}
