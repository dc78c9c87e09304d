package block

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// keyRoom lets NextPlain copy whole words into most keys.
const keyRoom = 128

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
	it.next, it.Entry.Key = it.restart(i), slices.Grow(it.Entry.Key[:0], keyRoom)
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

// NextPlain is a quicker Next for the usual entry: a short Put of a new key, with no
// sequence number or expiry, whose entry.Head is below limit. At any other entry it
// reports false, and does not move.
func (it *Iter) NextPlain(limit uint64) bool {
	const headerBytes, word = 4, 16
	e, pos := &it.Entry, it.next.key
	// The restarts follow the keys, so a word can reach past the last key.
	rest := it.data[pos:cap(it.data)]
	if len(rest) < headerBytes+word {
		return false
	}
	w := binary.LittleEndian.Uint32(rest)
	shared, added, valueEnd := int(byte(w>>8)), int(byte(w>>16)), it.next.value+int(w>>24)
	next := pos + headerBytes + added
	// A key that shares nothing may be a restart, and so repeat the key before it.
	if w&0x808080ff != uint32(entry.Put) || shared == 0 || added == 0 ||
		shared > len(e.Key) || next > len(it.data) || valueEnd > it.keysStart || shared+max(added, word) > cap(e.Key) {
		return false
	}
	// Bytes from beyond a short key can only make its head look larger.
	kept := ^(^uint64(0) >> (8 * shared))
	if binary.BigEndian.Uint64(e.Key[:8])&kept|binary.BigEndian.Uint64(rest[headerBytes:])>>(8*shared) >= limit {
		return false
	}
	if e.Key = e.Key[:shared+added]; added <= word {
		*(*[word]byte)(e.Key[shared : shared+word]) = [word]byte(rest[headerBytes:])
	} else {
		copy(e.Key[shared:], rest[headerBytes:])
	}
	e.Value, e.Seq, e.Expires, e.Kind = it.data[it.next.value:valueEnd], it.BaseSeq, 0, entry.Put
	it.pos, it.next = pos, restart{next, valueEnd}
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
