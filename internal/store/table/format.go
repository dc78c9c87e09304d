// Package table writes and reads table files: sorted entries in checksummed
// blocks, with an index and filters. docs/format.md has the layout, and package
// sstable is the public face.
package table

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/golang/snappy"

	"github.com/tamisdb/tamis/internal/store/wire"
)

// Version is the format that this release writes.
const Version = 2

const (
	magic        = "TamisTbl"
	footerBytes  = 28 // directory offset and size, version, checksum, magic
	trailerBytes = 5  // after every block: codec and checksum

	// No Snappy element expands more than this: 64 bytes copied for 3.
	maxExpansion = 22
)

// The named blocks. A reader ignores names that it does not know.
const (
	indexBlock        = "index"
	propertiesBlock   = "properties"
	filterBlock       = "filter"
	prefixFilterBlock = "prefix-filter"
	rangeFilterBlock  = "range-filter"
	sketchBlock       = "sketch"
	sampleBlock       = "sample"
)

// Codec is how a block is stored.
type Codec uint8

const (
	Raw Codec = iota
	Snappy
)

// Handle locates a stored block, trailer included.
type Handle struct{ Offset, Size int64 }

func (h Handle) end() int64 { return h.Offset + h.Size }

func (h Handle) holds(offset int64) bool { return offset >= h.Offset && offset < h.end() }

// NamedBlock is an entry of a table's directory.
type NamedBlock struct {
	Name string
	Handle
}

// appendBlock appends the stored form of a block that will lie at offset. The
// checksum is seeded with the offset, to catch a block in the wrong place.
func appendBlock(dst, block []byte, codec Codec, offset int64) []byte {
	start := len(dst)
	if codec == Snappy {
		dst = slices.Grow(dst, snappy.MaxEncodedLen(len(block))+trailerBytes)
		if n := len(snappy.Encode(dst[start:cap(dst)], block)); worthCompressing(n, len(block)) {
			dst = dst[:start+n]
		} else {
			codec = Raw
		}
	}
	if codec == Raw {
		dst = append(dst, block...)
	}
	dst = append(dst, byte(codec))
	return binary.LittleEndian.AppendUint32(dst, wire.Checksum(uint32(offset), dst[start:]))
}

// A saving of under an eighth is not worth decoding on every read.
func worthCompressing(compressed, size int) bool { return compressed < size-size/8 }

var (
	errChecksum = errors.New("block fails its checksum")
	errCodec    = errors.New("block cannot be decompressed")
)

// openBlock checks a stored block and returns its contents, which alias either
// stored or *buf.
func openBlock(stored []byte, offset int64, buf *[]byte) ([]byte, error) {
	n := len(stored) - trailerBytes
	if n < 0 || wire.Checksum(uint32(offset), stored[:n+1]) != binary.LittleEndian.Uint32(stored[n+1:]) {
		return nil, errChecksum
	}
	if Codec(stored[n]) == Raw {
		return stored[:n], nil
	}
	size, err := snappy.DecodedLen(stored[:n])
	if Codec(stored[n]) != Snappy || err != nil || size/maxExpansion > n {
		return nil, errCodec
	}
	block, err := snappy.Decode(resize(buf, size), stored[:n])
	if err != nil {
		return nil, errCodec
	}
	return block, nil
}

// resize makes *buf n bytes long, with unspecified contents.
func resize(buf *[]byte, n int) []byte {
	if cap(*buf) < n {
		*buf = make([]byte, n+min(n/4, 4096))
	}
	*buf = (*buf)[:n]
	return *buf
}

func appendFooter(dst []byte, directory Handle) []byte {
	start := len(dst)
	dst = binary.LittleEndian.AppendUint64(dst, uint64(directory.Offset))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(directory.Size))
	dst = binary.LittleEndian.AppendUint32(dst, Version)
	dst = binary.LittleEndian.AppendUint32(dst, wire.Checksum(0, dst[start:]))
	return append(dst, magic...)
}

func parseFooter(footer []byte) (directory Handle, version uint32, err error) {
	if string(footer[20:]) != magic {
		return Handle{}, 0, errors.New("no table footer: the file is cut short, or is not a Tamis table")
	}
	if wire.Checksum(0, footer[:16]) != binary.LittleEndian.Uint32(footer[16:]) {
		return Handle{}, 0, errors.New("footer fails its checksum")
	}
	directory = Handle{int64(binary.LittleEndian.Uint64(footer)), int64(binary.LittleEndian.Uint32(footer[8:]))}
	return directory, binary.LittleEndian.Uint32(footer[12:]), nil
}
