package table

import (
	"bytes"

	"github.com/tamisdb/tamis/internal/store/block"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/entry"
)

const (
	// A scan uses the cache for its first blocks, as lookups do, and then no more.
	shortScanBlocks = 4

	// prefetchBytes is how far a long scan asks the device to run ahead.
	prefetchBytes = 1 << 20

	// A long scan of a mapped file copies this much at a time. While it works on that,
	// the processor fetches the next part, which takes about a tenth off the scan.
	mappedReadAhead = 8 << 10
)

// Iter is an entry.Source over one table at a time. Its entries are in its own
// buffers, never in the cache. The zero value is ready for Open.
type Iter struct {
	Cursor
	Bulk bool // for compaction: long reads from the start

	reader     *Reader
	at         place
	block      block.Iter
	copied     []byte // the current block, if it came from the cache
	streak     int    // blocks entered since the last seek
	prefetched Handle // what the device was last asked for
	err        error
}

// Open points the iterator at a table that is not empty.
func (it *Iter) Open(r *Reader) {
	it.reader, it.block.BaseSeq, it.at, it.prefetched = r, r.BaseSeq, place{}, Handle{}
}

// Reset makes the iterator fit for reuse.
func (it *Iter) Reset() {
	it.Cursor.Reset()
	it.reader, it.err, it.block = nil, nil, block.Iter{Entry: entry.Entry{Key: it.block.Entry.Key}}
	if cap(it.copied) > maxKeptBuffer {
		it.copied = nil
	}
}

// Block returns the iterator over the current block. A step of that is a step of this.
func (it *Iter) Block() *block.Iter { return &it.block }

func (it *Iter) Err() error { return it.err }

// Fail stops the iterator for good.
func (it *Iter) Fail(err error) { it.err = err }

func (it *Iter) SeekGE(key []byte) *entry.Entry {
	it.streak = 0
	if p, err := it.find(it.reader, key); it.enter(p, err, true) && it.block.SeekGE(key) {
		return &it.block.Entry
	}
	return it.nextBlock()
}

// SeekVersion moves to the newest version of key at or below seq, or else to the
// next key.
func (it *Iter) SeekVersion(key []byte, seq uint64) *entry.Entry {
	p, err := it.find(it.reader, key)
	if err == nil {
		p, err = it.passNewer(it.reader, p, key, seq)
	}
	it.streak = 0
	e := &it.block.Entry
	if !it.enter(p, err, true) || !it.block.SeekGE(key) {
		e = it.nextBlock()
	}
	for e != nil && e.Seq > seq && bytes.Equal(e.Key, key) {
		e = it.Next()
	}
	return e
}

func (it *Iter) SeekLT(key []byte) *entry.Entry {
	it.streak = 0
	if key == nil {
		if p, err := it.place(it.reader, it.reader.top.len()-1, lastBlock, nil); it.enter(p, err, false) && it.block.Last() {
			return &it.block.Entry
		}
	} else if p, err := it.find(it.reader, key); it.enter(p, err, false) {
		if it.block.SeekGE(key); !it.block.Malformed && it.block.Prev() {
			return &it.block.Entry
		}
	}
	return it.prevBlock()
}

func (it *Iter) Next() *entry.Entry {
	if it.block.Next() {
		return &it.block.Entry
	}
	return it.nextBlock()
}

func (it *Iter) Prev() *entry.Entry {
	if it.block.Prev() {
		return &it.block.Entry
	}
	return it.prevBlock()
}

func (it *Iter) nextBlock() *entry.Entry {
	for it.sound() {
		if p, err := it.after(it.reader, it.at); !it.enter(p, err, true) {
			break
		}
		if it.block.Next() {
			return &it.block.Entry
		}
	}
	return nil
}

func (it *Iter) prevBlock() *entry.Entry {
	for it.sound() {
		if p, err := it.before(it.reader, it.at); !it.enter(p, err, false) {
			break
		}
		if it.block.Last() {
			return &it.block.Entry
		}
	}
	return nil
}

func (it *Iter) sound() bool {
	if it.err == nil && it.block.Malformed {
		it.err = it.reader.corrupt(it.at.Offset, block.ErrMalformed.Error())
	}
	return it.err == nil
}

// enter loads the block at p. It reports false at the end or on an error.
func (it *Iter) enter(p place, err error, forward bool) bool {
	if err != nil {
		it.err = err
	}
	if it.err != nil || p.blocks == 0 {
		return false
	}
	it.at = p
	it.streak++
	data, err := it.load(p.Handle, forward)
	if it.err = err; err == nil {
		it.block.Reset(data)
	}
	return it.sound()
}

func (it *Iter) load(h Handle, forward bool) ([]byte, error) {
	r, ahead := it.reader, it.readAhead(h, forward)
	if it.Bulk || it.streak > shortScanBlocks {
		return it.data.read(r, h, ahead, &it.Cost)
	}
	data, pin, err := it.data.fetch(r, h, ahead, cache.Data, &it.Cost)
	if pin != (cache.Pin{}) {
		it.copied = append(it.copied[:0], data...)
		pin.Release()
		return it.copied, nil
	}
	return data, err
}

// readAhead returns what to read along with the block at h: more, the longer
// the scan has gone on. A second block costs far less than a second read.
func (it *Iter) readAhead(h Handle, forward bool) Handle {
	length := int64(maxReadAhead)
	if !it.Bulk {
		length = min(length, h.Size*int64(it.streak+1)+h.Size/4)
	}
	if length == maxReadAhead && (it.Bulk || it.streak > shortScanBlocks) {
		it.prefetch(h, forward)
	}
	if mapped := it.reader.mapped; mapped != nil && length > mappedReadAhead && h.Size < mappedReadAhead {
		if length = mappedReadAhead; forward {
			mapped.Warm(h.Offset+mappedReadAhead, h.Size)
		} else {
			mapped.Warm(h.Offset-mappedReadAhead, h.Size)
		}
	}
	if !forward {
		return Handle{h.end() - length, length}
	}
	return Handle{h.Offset, min(length, it.reader.DataBytes-h.Offset)}
}

// prefetch keeps the device at least half of prefetchBytes ahead of the block at h.
func (it *Iter) prefetch(h Handle, forward bool) {
	from, to, next := h.Offset, h.Offset+prefetchBytes, h.Offset+prefetchBytes/2
	if !forward {
		from, to, next = max(h.Offset-prefetchBytes, 0), h.Offset, max(h.Offset-prefetchBytes/2, 0)
	}
	asked := it.prefetched
	if asked.holds(next) || from == to {
		return
	}
	// Asking twice for a page takes time, even if it is in memory.
	if it.prefetched = (Handle{from, to - from}); forward && asked.holds(from) {
		from = asked.end()
	} else if !forward && asked.holds(to-1) {
		to = asked.Offset
	}
	it.reader.file.Prefetch(from, to-from)
}
