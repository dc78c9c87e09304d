// Package values keeps large values out of the tree.
//
// A large value is packed once, by its writer: compressed if that pays, and
// checksummed. The packed bytes go into a value file, and memtables and tables
// hold only a Ref to them, so merges do not copy them.
package values

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// MaxRefBytes is the size of the longest encoded Ref.
const MaxRefBytes = 4 + 2*8 + 2*5

// Ref says where a value is. It is the Value of an entry of kind entry.Ref.
type Ref struct {
	File   uint64
	Offset int64
	Stored int64 // bytes in the file; equal to Size unless they are compressed
	Size   int64
	// Sum is the checksum of the stored bytes. It is kept here and not beside
	// them, so that it also catches another file that has taken this one's name.
	Sum uint32
}

// Append appends the encoding of r.
func (r Ref) Append(dst []byte) []byte {
	e := wire.Encoder(binary.LittleEndian.AppendUint32(dst, r.Sum))
	e.Uint(r.File)
	e.Uint(uint64(r.Offset))
	e.Uint(uint64(r.Stored))
	e.Uint(uint64(r.Size - r.Stored))
	return e
}

// ParseRef decodes a Ref. For malformed data it returns one whose File is 0,
// which no file has.
func ParseRef(data []byte) Ref {
	if len(data) < 4 {
		return Ref{}
	}
	d := wire.Decoder{Rest: data[4:]}
	r := Ref{File: uint64(d.Size()), Offset: d.Size(), Stored: d.Max(entry.MaxValueBytes), Sum: binary.LittleEndian.Uint32(data)}
	if r.Size = r.Stored + d.Max(entry.MaxValueBytes-r.Stored); d.Failed || len(d.Rest) > 0 {
		return Ref{}
	}
	return r
}

// Size returns the length of the value of e, wherever that is.
func Size(e *entry.Entry) int {
	switch e.Kind {
	case entry.Ref:
		return int(ParseRef(e.Value).Size)
	case entry.PutLarge:
		return int(describe(e.Value).Size)
	}
	return len(e.Value)
}

// Weight returns the bytes that e keeps alive: its own, and those in a value file.
func Weight(e *entry.Entry) int64 {
	size := int64(len(e.Key) + len(e.Value))
	if e.Kind == entry.Ref {
		return size + ParseRef(e.Value).Stored
	}
	return size
}
