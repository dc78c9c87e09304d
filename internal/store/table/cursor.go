package table

import (
	"bytes"
	"cmp"
	"sort"

	"github.com/tamisdb/tamis/internal/prefetch"
	"github.com/tamisdb/tamis/internal/store/block"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/entry"
)

const (
	maxReadAhead  = 64 << 10
	maxKeptBuffer = 256 << 10

	// A search of a cached block waits mostly for memory. It reads the start of
	// an index partition, and the end of a data block, where the keys are.
	searchedIndexBytes = 12*partitionBlocks + 64
	searchedBlockBytes = 768
)

// Cost counts the work of reading.
type Cost struct{ Reads, BytesRead, CacheHits, CacheMisses int64 }

// A Cursor is one goroutine's buffers for reading tables. It remembers the last
// blocks that it read from a file, so nearby keys share them. The zero value is
// ready.
type Cursor struct {
	Cost
	Class       cache.Class // of the data blocks that Get reads
	index, data window
}

// Reset forgets the blocks and the cost, and lets go of unusually large buffers.
func (c *Cursor) Reset() {
	c.Cost = Cost{}
	c.index.reset()
	c.data.reset()
}

// A window is a stretch of one file, and the block last opened within it.
type window struct {
	reader  *Reader
	offset  int64
	stored  []byte
	opened  Handle
	block   []byte // aliases stored or decoded
	decoded []byte
}

func (w *window) reset() {
	w.reader = nil
	if cap(w.stored) > maxKeptBuffer || cap(w.decoded) > maxKeptBuffer {
		*w = window{}
	}
}

func (w *window) has(r *Reader, h Handle) bool {
	return w.reader == r && h.Offset >= w.offset && h.end() <= w.offset+int64(len(w.stored))
}

// read returns the block at h. If that takes a read, the read covers ahead too.
func (w *window) read(r *Reader, h, ahead Handle, cost *Cost) ([]byte, error) {
	if !r.holds(h) {
		return nil, r.outside(h)
	}
	if !w.has(r, h) {
		start, end := max(0, min(h.Offset, ahead.Offset)), min(r.Size, max(h.end(), ahead.end()))
		w.reader, w.opened = nil, Handle{}
		cost.Reads++
		cost.BytesRead += end - start
		if err := r.readAt(resize(&w.stored, int(end-start)), start); err != nil {
			return nil, err
		}
		w.reader, w.offset = r, start
	}
	if w.opened != h {
		var err error
		w.opened = Handle{}
		if w.block, err = r.open(w.stored[h.Offset-w.offset:][:h.Size], h, &w.decoded); err != nil {
			return nil, err
		}
		w.opened = h
	}
	return w.block, nil
}

// fetch returns the block at h from the window, the cache or the file.
func (w *window) fetch(r *Reader, h, ahead Handle, class cache.Class, cost *Cost) ([]byte, cache.Pin, error) {
	if w.reader == r && w.opened == h {
		return w.block, cache.Pin{}, nil
	}
	if r.cache == nil {
		data, err := w.read(r, h, ahead, cost)
		return data, cache.Pin{}, err
	}
	if data, pin := r.cache.Get(r.cacheKey(h)); data != nil {
		cost.CacheHits++
		return data, pin, nil
	}
	cost.CacheMisses++
	data, err := w.read(r, h, ahead, cost)
	if err == nil {
		r.cache.Offer(r.cacheKey(h), data, class)
	}
	return data, cache.Pin{}, err
}

// A place is a data block and its position in the index.
type place struct {
	Handle
	partition, block, blocks int
}

const (
	byKey     = -1
	lastBlock = -2
)

// place returns a block of a partition: the given one, lastBlock, or byKey.
func (c *Cursor) place(r *Reader, partition, block int, key []byte) (place, error) {
	h := r.top.handle(partition)
	var data []byte
	var pin cache.Pin
	var err error
	if r.pinned != nil {
		data = r.pinned[h.Offset-r.top.base:][:h.Size-trailerBytes]
	} else if data, pin, err = c.index.fetch(r, h, h, cache.Index, &c.Cost); err != nil {
		return place{}, err
	}
	if block == byKey {
		prefetch.Lines(data[:min(len(data), searchedIndexBytes)])
	}
	var x index
	// A step needs no separators.
	if rest, ok := x.parseOffsets(data); !ok || (block == byKey && !x.parseSeparators(rest)) {
		pin.Release()
		return place{}, r.corrupt(h.Offset, "malformed index partition")
	}
	switch block {
	case byKey:
		block = x.find(key)
	case lastBlock:
		block = x.len() - 1
	}
	p := place{x.handle(block), partition, block, x.len()}
	pin.Release()
	return p, nil
}

// find returns the first block that can hold key.
func (c *Cursor) find(r *Reader, key []byte) (place, error) {
	return c.place(r, r.top.find(key), byKey, key)
}

// after and before return the neighbours of p, or the zero place.
func (c *Cursor) after(r *Reader, p place) (place, error) {
	switch {
	case p.block+1 < p.blocks:
		return c.place(r, p.partition, p.block+1, nil)
	case p.partition+1 < r.top.len():
		return c.place(r, p.partition+1, 0, nil)
	}
	return place{}, nil
}

func (c *Cursor) before(r *Reader, p place) (place, error) {
	switch {
	case p.block > 0:
		return c.place(r, p.partition, p.block-1, nil)
	case p.partition > 0:
		return c.place(r, p.partition-1, lastBlock, nil)
	}
	return place{}, nil
}

// Get sets found to the newest version of key at or below seq, all but its Key,
// or leaves it alone if there is none. The caller releases the pin when it is
// done with the value, and before it uses the cursor again.
func (c *Cursor) Get(r *Reader, key []byte, seq uint64, found *entry.Entry) (cache.Pin, error) {
	if r.BaseSeq > seq {
		return cache.Pin{}, nil
	}
	p, err := c.find(r, key)
	for blocks := 0; err == nil && p.blocks > 0; p, err = c.after(r, p) {
		if blocks++; blocks == 3 {
			if p, err = c.passNewer(r, p, key, seq); err != nil {
				break
			}
		}
		data, pin, err := c.data.fetch(r, p.Handle, p.Handle, c.Class, &c.Cost)
		if err != nil {
			return pin, err
		}
		prefetch.Lines(data[max(len(data)-searchedBlockBytes, 0):])
		more, err := block.Find(data, key, seq, found)
		if found.Kind != entry.Absent {
			found.Seq = max(found.Seq, r.BaseSeq)
			return pin, nil
		}
		pin.Release()
		if err != nil {
			return cache.Pin{}, r.corrupt(p.Offset, err.Error())
		}
		if !more {
			break
		}
	}
	return cache.Pin{}, err
}

// passNewer returns the last block from p on that starts with a version of key
// above seq, or p. Under many snapshots one key can fill many blocks.
func (c *Cursor) passNewer(r *Reader, p place, key []byte, seq uint64) (place, error) {
	var failure error
	var first block.Iter
	// search tries n places, and moves p to the last that starts too new.
	search := func(n int, at func(i int) (partition, block int)) {
		sort.Search(n, func(i int) bool {
			partition, index := at(i)
			q, err := c.place(r, partition, index, nil)
			var data []byte
			if err == nil {
				data, err = c.data.read(r, q.Handle, q.Handle, &c.Cost)
			}
			failure = cmp.Or(failure, err)
			tooNew := err == nil && first.Reset(data) && first.Next() && first.Entry.Seq > seq && bytes.Equal(first.Entry.Key, key)
			if tooNew {
				p = q
			}
			return !tooNew
		})
	}
	from := p
	search(r.top.find(entry.After(key))-from.partition, func(i int) (int, int) { return from.partition + 1 + i, 0 })
	from = p
	search(from.blocks-from.block-1, func(i int) (int, int) { return from.partition, from.block + 1 + i })
	return p, failure
}

// A Request is a block to ask the device for, ahead of its use.
type Request struct {
	file File
	Handle
}

// Send asks for the block and does not wait for it.
func (r Request) Send() { r.file.Prefetch(r.Offset, r.Size) }

// AppendRequest appends the block that can hold key, unless it is cached or is
// the last one there already.
func (c *Cursor) AppendRequest(requests []Request, r *Reader, key []byte) []Request {
	p, err := c.find(r, key)
	if err != nil { // the lookup that follows will report it
		return requests
	}
	data, pin := r.cache.Get(r.cacheKey(p.Handle))
	pin.Release()
	if request := (Request{r.file, p.Handle}); data == nil && (len(requests) == 0 || requests[len(requests)-1] != request) {
		return append(requests, request)
	}
	return requests
}

// Bytes returns about how many bytes of data blocks hold the keys in span.
func (c *Cursor) Bytes(r *Reader, span entry.Span) (int64, error) {
	offset := func(key []byte) (int64, error) {
		if !entry.Below(r.Largest, key) {
			p, err := c.find(r, key)
			return p.Offset, err
		}
		return r.DataBytes, nil
	}
	end, err := offset(span.Upper)
	if err != nil || len(span.Lower) == 0 {
		return end, err
	}
	start, err := offset(span.Lower)
	return max(end-start, 0), err
}
