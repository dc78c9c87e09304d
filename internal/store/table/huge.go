package table

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/golang/snappy"

	"github.com/tamisdb/tamis/internal/store/wire"
)

const (
	// A value of this size ends its block, whatever the block size, and is written
	// from where it is.
	hugeValueBytes = 4 << 20
	// Snappy compresses this much at a time, so the elements of such chunks, one after
	// another, are a sound encoding of the whole.
	snappyChunkBytes = 64 << 10
)

// writeHugeBlock is writeBlock for a block that is given in parts. It takes no memory
// in proportion to them. The price is to compress twice: first to learn whether it pays.
func (w *Writer) writeHugeBlock(parts ...[]byte) Handle {
	var size, compressed int
	for _, part := range parts {
		size += len(part)
	}
	codec := w.opts.Codec
	if codec == Snappy {
		for piece := range w.pieces(parts, size, Snappy) {
			compressed += len(piece)
		}
		if !worthCompressing(compressed, size) {
			codec = Raw
		}
	}
	offset := w.Stored()
	sum := uint32(offset)
	for piece := range w.pieces(parts, size, codec) {
		w.out, sum = append(w.out, piece...), wire.Checksum(sum, piece)
		w.flushAligned()
	}
	w.out = append(w.out, byte(codec))
	w.out = binary.LittleEndian.AppendUint32(w.out, wire.Checksum(sum, []byte{byte(codec)}))
	return Handle{offset, w.Stored() - offset}
}

// pieces yields the stored form of a block of size bytes, without its trailer. Each
// piece is valid until the next.
func (w *Writer) pieces(parts [][]byte, size int, codec Codec) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if codec == Snappy && !yield(binary.AppendUvarint(nil, uint64(size))) {
			return
		}
		for _, part := range parts {
			for chunk := range slices.Chunk(part, snappyChunkBytes) {
				if codec == Snappy {
					chunk = snappy.Encode(resize(&w.scratch, snappy.MaxEncodedLen(len(chunk))), chunk)
					_, lengthBytes := binary.Uvarint(chunk)
					chunk = chunk[lengthBytes:]
				}
				if !yield(chunk) {
					return
				}
			}
		}
	}
}
