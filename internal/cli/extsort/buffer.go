package extsort

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/tamisdb/tamis/internal/prefetch"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// A record is encoded as its key's length, its value's length and its tag, all
// varints, then the key and the value.
const maxHeaderBytes = 3 * binary.MaxVarintLen64

func appendHeader(dst []byte, rec Record) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(rec.Key)))
	dst = binary.AppendUvarint(dst, uint64(len(rec.Value)))
	return binary.AppendVarint(dst, rec.Tag)
}

// parseHeader returns n = 0 if b does not start with a header.
func parseHeader(b []byte) (keyLen, valueLen uint64, tag int64, n int) {
	keyLen, i := binary.Uvarint(b)
	valueLen, j := binary.Uvarint(b[max(i, 0):])
	tag, k := binary.Varint(b[max(i, 0)+max(j, 0):])
	if i <= 0 || j <= 0 || k <= 0 {
		return 0, 0, 0, 0
	}
	return keyLen, valueLen, tag, i + j + k
}

// A slot stands for a record while a buffer is sorted. Most comparisons end
// at the head, and never touch the record.
type slot struct {
	head          uint64
	chunk, offset uint32
}

const slotBytes = 16

// A buffer holds records in the order of their arrival. It takes memory a chunk
// at a time, so a generous size costs nothing until there is data to fill it.
type buffer struct {
	size   int // for chunks and slots together
	chunks [][]byte
	taken  int      // the capacity of chunks
	free   [][]byte // empty chunks of the usual size, kept by reset
	slots  []slot
	first  []byte // the first key, cut to what all keys share
}

// chunkBytes is small beside the buffer, because a chunk counts as full at once.
func (b *buffer) chunkBytes() int { return min(b.size/16, 1<<20) }

// add reports whether rec fitted.
func (b *buffer) add(rec Record) bool {
	need := maxHeaderBytes + len(rec.Key) + len(rec.Value)
	room := b.size - b.taken - (len(b.slots)+1)*slotBytes
	last := len(b.chunks) - 1
	if last < 0 || need > cap(b.chunks[last])-len(b.chunks[last]) {
		if max(need, b.chunkBytes()) > room {
			return false
		}
		b.addChunk(need)
		last++
	} else if room < 0 {
		return false
	}
	data := b.chunks[last]
	b.slots = append(b.slots, slot{chunk: uint32(last), offset: uint32(len(data))})
	data = append(appendHeader(data, rec), rec.Key...)
	if len(b.slots) == 1 {
		b.first = data[len(data)-len(rec.Key):]
	}
	b.first = b.first[:entry.SharedPrefix(b.first, rec.Key)]
	b.chunks[last] = append(data, rec.Value...)
	return true
}

func (b *buffer) addChunk(need int) {
	var chunk []byte
	if n := len(b.free); n > 0 && need <= b.chunkBytes() {
		chunk, b.free = b.free[n-1], slices.Delete(b.free, n-1, n)
	} else {
		// A record that needs a larger chunk displaces as much of what was kept.
		b.free = slices.Delete(b.free, max(0, n-need/max(b.chunkBytes(), 1)-1), n)
		chunk = make([]byte, 0, max(need, b.chunkBytes()))
	}
	b.chunks = append(b.chunks, chunk)
	b.taken += cap(chunk)
}

func (b *buffer) reset() {
	for _, chunk := range b.chunks {
		if cap(chunk) == b.chunkBytes() {
			b.free = append(b.free, chunk[:0])
		}
	}
	clear(b.chunks)
	b.chunks, b.taken, b.slots, b.first = b.chunks[:0], 0, b.slots[:0], nil
}

func (b *buffer) record(e slot) Record {
	rest := b.chunks[e.chunk][e.offset:]
	keyLen, valueLen, tag, n := parseHeader(rest)
	rest = rest[n:]
	return Record{Key: rest[:keyLen], Value: rest[keyLen:][:valueLen], Tag: tag}
}

// sorted returns the last record of each key, in order.
func (b *buffer) sorted() source {
	b.sort(b.slots, len(b.first))
	return &bufferReader{buffer: b, rest: b.slots}
}

// sort orders slots whose keys share their first depth bytes, and puts the
// newest of equal keys last. It goes 8 bytes at a time, so that keys with long
// common prefixes, such as URLs, cost one visit to each record for each step.
func (b *buffer) sort(slots []slot, depth int) {
	longest := 0
	for i, e := range slots {
		key := b.record(e).Key
		longest = max(longest, len(key))
		slots[i].head = entry.Head(key[min(depth, len(key)):])
	}
	if longest <= depth {
		// What is left are equal keys, and keys that differ in trailing zeros.
		slices.SortFunc(slots, func(x, y slot) int {
			return cmp.Or(cmp.Compare(len(b.record(x).Key), len(b.record(y).Key)),
				cmp.Compare(x.chunk, y.chunk), cmp.Compare(x.offset, y.offset))
		})
		return
	}
	slices.SortFunc(slots, func(x, y slot) int { return cmp.Compare(x.head, y.head) })
	for len(slots) > 0 {
		n := 1
		for n < len(slots) && slots[n].head == slots[0].head {
			n++
		}
		if n > 1 {
			b.sort(slots[:n], depth+8)
		}
		slots = slots[n:]
	}
}

type bufferReader struct {
	buffer  *buffer
	rest    []slot
	current Record
}

func (r *bufferReader) next() (key []byte, ok bool, err error) {
	if len(r.rest) == 0 {
		return nil, false, nil
	}
	// In sorted order each record is a cache miss, unless it is asked for early.
	const ahead, lineBytes = 8, 64
	if len(r.rest) > ahead {
		data := r.buffer.chunks[r.rest[ahead].chunk]
		for i := range 3 {
			prefetch.Line(&data[min(int(r.rest[ahead].offset)+i*lineBytes, len(data)-1)])
		}
	}
	r.current, r.rest = r.buffer.record(r.rest[0]), r.rest[1:]
	for len(r.rest) > 0 {
		newer := r.buffer.record(r.rest[0])
		if !bytes.Equal(newer.Key, r.current.Key) {
			break
		}
		r.current, r.rest = newer, r.rest[1:]
	}
	return r.current.Key, true, nil
}

func (r *bufferReader) record() (Record, error) { return r.current, nil }

// A loneRecord is the source of one record that is too large for a buffer.
type loneRecord struct {
	Record
	done bool
}

func (l *loneRecord) next() (key []byte, ok bool, err error) {
	ok, l.done = !l.done, true
	return l.Key, ok, nil
}

func (l *loneRecord) record() (Record, error) { return l.Record, nil }
