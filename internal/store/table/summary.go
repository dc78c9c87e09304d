package table

import (
	"bytes"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// A table that uses more value files than this has no summary, which would grow
// with the store.
const maxSummarizedUses = 16

// Summary returns what Unopened needs beside the table's span, or nil. A store
// keeps it in the manifest, and so can open without reading its tables.
func (r *Reader) Summary() []byte {
	if len(r.Values) > maxSummarizedUses {
		return nil
	}
	var e wire.Encoder
	p := r.Properties
	p.Smallest, p.Largest = nil, nil
	e.Bytes(p.encode())
	e.Uint(uint64(r.KeyFilterBytes))
	e.Uint(uint64(r.PrefixFilterBytes))
	e.Uint(uint64(r.RangeFilterBytes))
	return e
}

// Unopened returns a reader that knows its properties and sizes, or nil if the
// summary does not give them. Nothing can be read from it before Load.
func Unopened(file File, path string, size int64, span entry.Span, summary []byte) *Reader {
	r, d := &Reader{Path: path, Size: size, file: file}, wire.Decoder{Rest: summary}
	ok := r.decode(d.Bytes(), Version)
	r.FilterSizes = FilterSizes{d.Size(), d.Size(), d.Size()}
	if !ok || d.Failed || r.Keys == 0 {
		return nil
	}
	r.Smallest, r.Largest = span.Lower, span.Upper[:len(span.Upper)-1]
	return r
}

// Load completes a reader from Unopened. Meanwhile others may look at what it
// knew already.
func (r *Reader) Load() error {
	opened, err := Open(r.file, r.Path)
	if err != nil {
		return err
	}
	if opened.Size != r.Size || opened.FilterSizes != r.FilterSizes || !bytes.Equal(opened.encode(), r.encode()) {
		return r.corrupt(0, "a table, but not the one that the manifest names")
	}
	r.Blocks, r.top = opened.Blocks, opened.top
	return nil
}
