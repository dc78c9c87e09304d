package values

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/golang/snappy"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

const (
	// A packed value is its size, its stored size and its checksum, of four bytes
	// each, and then the stored bytes.
	headerBytes = 12
	// A value is compressed in chunks, so that packing needs little more memory
	// than the result. Snappy looks no further back than this anyway.
	chunkBytes = 64 << 10
	// No Snappy element expands more than this: 64 bytes copied for 3.
	maxExpansion = 22
)

// Pack appends the packed form of value.
func Pack(dst, value []byte, compress bool) []byte {
	room := headerBytes + len(value)
	if compress {
		room = max(room, headerBytes+worthKeeping(len(value))+4+snappy.MaxEncodedLen(min(len(value), chunkBytes)))
	}
	dst = slices.Grow(dst, room)
	stored := dst[len(dst):cap(dst)][headerBytes:headerBytes]
	if compress {
		stored = appendChunks(stored, value)
	}
	if len(stored) == 0 {
		stored = append(stored, value...)
	}
	dst = appendHeader(dst, Ref{Size: int64(len(value)), Stored: int64(len(stored)), Sum: wire.Checksum(0, stored)})
	return dst[:len(dst)+len(stored)]
}

func appendHeader(dst []byte, r Ref) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, uint32(r.Size))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(r.Stored))
	return binary.LittleEndian.AppendUint32(dst, r.Sum)
}

// A saving of under an eighth is not worth decoding on every read.
func worthKeeping(size int) int { return size - size/8 }

// appendChunks compresses value into the capacity of stored. It leaves stored
// empty if that does not pay.
func appendChunks(stored, value []byte) []byte {
	for chunk := range slices.Chunk(value, chunkBytes) {
		if stored = appendChunk(stored, chunk); len(stored) >= worthKeeping(len(value)) {
			return stored[:0]
		}
	}
	return stored
}

// appendChunk appends a compressed chunk, after its length. stored must have room.
func appendChunk(stored, chunk []byte) []byte {
	n := len(snappy.Encode(stored[len(stored)+4:cap(stored)], chunk))
	return binary.LittleEndian.AppendUint32(stored, uint32(n))[:len(stored)+4+n]
}

func describe(packed []byte) Ref {
	return Ref{
		Size: int64(binary.LittleEndian.Uint32(packed)), Stored: int64(binary.LittleEndian.Uint32(packed[4:])),
		Sum: binary.LittleEndian.Uint32(packed[8:]),
	}
}

// CutPacked splits data after the packed value that starts it.
func CutPacked(data []byte) (packed, rest []byte, ok bool) {
	if len(data) < headerBytes {
		return nil, nil, false
	}
	r := describe(data)
	if r.Size > entry.MaxValueBytes || r.Stored > r.Size || r.Stored > int64(len(data)-headerBytes) {
		return nil, nil, false
	}
	return data[:headerBytes+r.Stored], data[headerBytes+r.Stored:], true
}

// Stored returns the part of a packed value that a Ref points at.
func Stored(packed []byte) []byte { return packed[headerBytes:] }

// RefTo returns the reference to a packed value that ends at this offset of a file.
func RefTo(packed []byte, file uint64, end int64) Ref {
	r := describe(packed)
	r.File, r.Offset = file, end-r.Stored
	return r
}

// Unpack appends the value that was packed.
func Unpack(dst, packed []byte) ([]byte, error) {
	r := describe(packed)
	if r.Stored == r.Size {
		return append(dst, Stored(packed)...), nil
	}
	return decompress(dst, Stored(packed), r.Size)
}

var errCodec = errors.New("a value cannot be decompressed")

func decompress(dst, stored []byte, size int64) ([]byte, error) {
	if size/maxExpansion > int64(len(stored)) {
		return nil, errCodec
	}
	dst = slices.Grow(dst, int(size))
	for chunk := range slices.Chunk(dst[len(dst):][:size], chunkBytes) {
		if len(stored) < 4 || uint64(binary.LittleEndian.Uint32(stored)) > uint64(len(stored)-4) {
			return nil, errCodec
		}
		compressed := stored[4:][:binary.LittleEndian.Uint32(stored)]
		if n, err := snappy.DecodedLen(compressed); err != nil || n != len(chunk) {
			return nil, errCodec
		}
		if _, err := snappy.Decode(chunk, compressed); err != nil {
			return nil, errCodec
		}
		stored = stored[4+len(compressed):]
	}
	return dst[:len(dst)+int(size)], nil
}
