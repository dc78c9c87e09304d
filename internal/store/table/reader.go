package table

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"

	"github.com/tamisdb/tamis/internal/store/offheap"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// File is what a Reader reads.
type File interface {
	io.ReaderAt
	Size() (int64, error)
	Prefetch(offset, length int64)
}

// A MappedFile is a File that is read from memory.
type MappedFile interface {
	Warm(offset, length int64)
}

// FilterSizes are the bytes of a table's stored filters.
type FilterSizes struct{ KeyFilterBytes, PrefixFilterBytes, RangeFilterBytes int64 }

// Reader is an open table, safe for concurrent use.
type Reader struct {
	Properties
	FilterSizes
	Path   string
	Size   int64
	Blocks []NamedBlock

	// BaseSeq is the sequence number of the entries that store none. The owner
	// sets it before any read.
	BaseSeq uint64

	file   File
	top    index
	cache  *cache.Cache
	number uint64
	mapped MappedFile // or nil
	pinned []byte     // all index partitions of a mapped file
}

// Open reads a table's footer, properties and the top of its index.
func Open(file File, path string) (*Reader, error) {
	r := &Reader{Path: path, file: file}
	var err error
	if r.Size, err = file.Size(); err != nil {
		return nil, r.ioError(0, err)
	}
	if r.Size < footerBytes {
		return nil, r.corrupt(0, "too short to be a table")
	}
	footer := make([]byte, footerBytes)
	if err := r.readAt(footer, r.Size-footerBytes); err != nil {
		return nil, err
	}
	directory, version, err := parseFooter(footer)
	if err != nil {
		return nil, r.corrupt(r.Size-footerBytes, err.Error())
	}
	if version > Version {
		return nil, fault.NewerFormat(path, "table format", version, Version)
	}
	err = r.parseBlock(directory, "directory", r.decodeDirectory)
	if err == nil {
		err = r.parseBlock(r.named(propertiesBlock), "properties", func(data []byte) bool {
			return r.decode(data, version) && r.DataBytes <= r.Size
		})
	}
	if err == nil && r.Keys > 0 {
		err = r.parseBlock(r.named(indexBlock), "index", r.top.parse)
	}
	if err != nil {
		return nil, err
	}
	size := func(name string) int64 { return max(r.named(name).Size-trailerBytes, 0) }
	r.FilterSizes = FilterSizes{size(filterBlock), size(prefixFilterBlock), size(rangeFilterBlock)}
	return r, nil
}

func (r *Reader) decodeDirectory(data []byte) bool {
	d := wire.Decoder{Rest: data}
	for len(d.Rest) > 0 {
		block := NamedBlock{string(d.Bytes()), Handle{d.Size(), d.Size()}}
		if !r.holds(block.Handle) {
			return false
		}
		r.Blocks = append(r.Blocks, block)
	}
	return !d.Failed
}

// named returns the handle of a named block, or the zero Handle.
func (r *Reader) named(name string) Handle {
	for _, b := range r.Blocks {
		if b.Name == name {
			return b.Handle
		}
	}
	return Handle{}
}

func (r *Reader) parseBlock(h Handle, what string, parse func([]byte) bool) error {
	data, err := r.readBlock(h, new([]byte), new([]byte))
	if err == nil && !parse(data) {
		return r.corrupt(h.Offset, "malformed "+what)
	}
	return err
}

// holds reports whether h can be a block of this file.
func (r *Reader) holds(h Handle) bool {
	return h.Offset >= 0 && h.Size >= trailerBytes && h.Size <= math.MaxInt32/2 && h.Size <= r.Size-h.Offset
}

// readBlock reads and checks a block. The result aliases one of the buffers.
func (r *Reader) readBlock(h Handle, stored, decoded *[]byte) ([]byte, error) {
	if !r.holds(h) {
		return nil, r.outside(h)
	}
	if err := r.readAt(resize(stored, int(h.Size)), h.Offset); err != nil {
		return nil, err
	}
	return r.open(*stored, h, decoded)
}

func (r *Reader) open(stored []byte, h Handle, decoded *[]byte) ([]byte, error) {
	data, err := openBlock(stored, h.Offset, decoded)
	if err != nil {
		return nil, r.corrupt(h.Offset, err.Error())
	}
	return data, nil
}

func (r *Reader) readAt(b []byte, offset int64) error {
	if _, err := r.file.ReadAt(b, offset); err != nil {
		return r.ioError(offset, err)
	}
	return nil
}

func (r *Reader) ioError(offset int64, err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return r.corrupt(offset, "the file is cut short")
	case errors.Is(err, fs.ErrNotExist):
		return r.corrupt(0, "the file is missing")
	}
	return fmt.Errorf("reading %s at offset %d: %w", r.Path, offset, err)
}

func (r *Reader) corrupt(offset int64, reason string) error {
	return fault.Corrupt(r.Path, offset, reason)
}

func (r *Reader) outside(h Handle) error {
	return r.corrupt(max(0, min(h.Offset, r.Size)), "a block is missing or lies outside the file")
}

// UseCache makes the reader keep blocks in c, under a number that is not zero.
func (r *Reader) UseCache(c *cache.Cache, number uint64) { r.cache, r.number = c, number }

// CacheIndex puts the index in the cache, so that no first lookup pays a second read.
func (r *Reader) CacheIndex() error {
	if r.pinned != nil {
		return nil
	}
	var partitions window
	var cost Cost
	for i := range r.top.len() {
		h := r.top.handle(i)
		data, err := partitions.read(r, h, Handle{h.Offset, min(maxReadAhead, r.IndexBytes())}, &cost)
		if err != nil {
			return err
		}
		r.cache.Offer(r.cacheKey(h), data, cache.Index)
	}
	return nil
}

// UseMap tells the reader that its file is mapped, and so nearly as quick to read as the
// cache is. It then does without the cache, and keeps the index in memory of its own.
// Call it before any read.
func (r *Reader) UseMap(file MappedFile) error {
	size := r.IndexBytes()
	if !r.holds(Handle{r.top.base, size}) {
		return r.outside(Handle{r.top.base, size})
	}
	memory, err := offheap.Alloc(int(size))
	if err != nil {
		return err
	}
	err = r.readAt(memory, r.top.base)
	for i := 0; i < r.top.len() && err == nil; i++ {
		if h := r.top.handle(i); h.Offset < r.top.base || h.Size < trailerBytes || h.end() > r.top.base+size {
			err = r.outside(h)
		} else {
			err = r.checkRaw(memory[h.Offset-r.top.base:][:h.Size], h)
		}
	}
	if err != nil {
		offheap.Free(memory)
		return err
	}
	r.mapped, r.pinned, r.cache = file, memory, nil
	return nil
}

// checkRaw checks an index partition, which is searched as it is stored.
func (r *Reader) checkRaw(stored []byte, h Handle) error {
	_, err := r.open(stored, h, new([]byte))
	if err == nil && Codec(stored[h.Size-trailerBytes]) != Raw {
		return r.corrupt(h.Offset, "an index partition is compressed")
	}
	return err
}

// Release frees the index, or drops it from the cache, where it would linger. No read
// may be running, or follow.
func (r *Reader) Release() {
	offheap.Free(r.pinned)
	for i := range r.top.len() {
		r.cache.Drop(r.cacheKey(r.top.handle(i)))
	}
}

func (r *Reader) cacheKey(h Handle) cache.Key { return cache.Key{File: r.number, Offset: h.Offset} }

// IndexBytes returns the size of the index partitions.
func (r *Reader) IndexBytes() int64 {
	if r.Keys == 0 {
		return 0
	}
	return r.top.handle(r.top.len()-1).end() - r.top.base
}
