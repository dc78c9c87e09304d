package block

import (
	"bytes"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// Iter walks one block. A move reports whether it landed on an entry; if not,
// Malformed tells damage from the end of the block.
type Iter struct {
	Entry     entry.Entry
	BaseSeq   uint64 // given to entries that store no sequence number
	Malformed bool

	layout
	pos  int     // where the current entry starts
	next restart // where the following one does

	// Keys decode only forward, so Prev keeps the entries that it passes on its
	// way from a restart. They are the ones just before the current entry.
	passed     []passedEntry
	passedKeys []byte
}

type passedEntry struct {
	entry.Entry
	pos  int
	next restart
}

// Reset points the iterator before the first entry of data.
func (it *Iter) Reset(data []byte) bool {
	if it.Malformed = !it.parse(data); it.Malformed {
		return false
	}
	it.seekRestart(0)
	return true
}

func (it *Iter) seekRestart(i int) {
	it.next, it.Entry.Key = it.restart(i), it.Entry.Key[:0]
	it.passed, it.passedKeys = it.passed[:0], it.passedKeys[:0]
}

func (it *Iter) Next() bool {
	it.pos = it.next.key
	if it.pos == len(it.data) {
		return false
	}
	var h header
	e := &it.Entry
	ok := it.decode(it.pos, &h) && h.shared <= len(e.Key)
	if ok {
		e.Value, ok = it.value(it.next.value, &h)
	}
	if !ok {
		it.Malformed = true
		return false
	}
	e.Key = append(e.Key[:h.shared], it.data[h.suffix:h.next]...)
	e.Seq, e.Expires, e.Kind = max(h.seq, it.BaseSeq), h.expires, h.kind
	it.next = restart{h.next, it.next.value + h.valueLen}
	return true
}

func (it *Iter) SeekGE(key []byte) bool {
	first, ok := it.restartBefore(key)
	if !ok {
		it.Malformed = true
		return false
	}
	for it.seekRestart(first); it.Next(); {
		if bytes.Compare(it.Entry.Key, key) >= 0 {
			return true
		}
	}
	return false
}

func (it *Iter) Last() bool {
	it.pos = len(it.data)
	return it.Prev()
}

// Prev may also follow a move that ran off the end.
func (it *Iter) Prev() bool {
	end := it.pos
	if n := len(it.passed) - 1; n >= 0 && it.passed[n].next.key == end {
		p, key := &it.passed[n], it.Entry.Key[:0]
		it.Entry, it.pos, it.next, it.passed = p.Entry, p.pos, p.next, it.passed[:n]
		it.Entry.Key = append(key, p.Key...)
		return true
	}
	after := sort.Search(len(it.restarts)/restartBytes, func(i int) bool { return it.restart(i).key >= end })
	if after == 0 {
		return false
	}
	for it.seekRestart(after - 1); it.Next(); {
		if it.next.key >= end {
			return true
		}
		p, start := passedEntry{it.Entry, it.pos, it.next}, len(it.passedKeys)
		it.passedKeys = append(it.passedKeys, p.Key...)
		p.Key = it.passedKeys[start:]
		it.passed = append(it.passed, p)
	}
	return false
}
