package table

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/internal/store/fence"
)

// The index has two levels of one format. The top, always in memory, leads to a
// partition, which lives in the block cache and leads to a data block.
const (
	partitionBlocks = 128
	partitionKeys   = 32 << 10 // bytes of separators
	partitionSpan   = 1 << 30  // bytes of blocks, so that offsets fit 32 bits

	// A separator is as long as what two neighbouring keys share. Past this length
	// blocks and partitions grow, or end elsewhere.
	shortSeparator    = 256
	blockPerSeparator = 16
)

// An index lists adjacent blocks. Between each two stands a separator: a key
// above all those of the first, and at most any new key of the second.
type index struct {
	base       int64
	offsets    []byte // a uint32 from base for each block, and one for the end
	separators fence.Array
}

func (x *index) parse(data []byte) bool {
	rest, ok := x.parseOffsets(data)
	return ok && x.parseSeparators(rest)
}

func (x *index) parseOffsets(data []byte) (rest []byte, ok bool) {
	if len(data) < 12 {
		return nil, false
	}
	blocks := uint64(binary.LittleEndian.Uint32(data))
	end := 12 + 4*(blocks+1)
	if blocks == 0 || end > uint64(len(data)) {
		return nil, false
	}
	x.base, x.offsets = int64(binary.LittleEndian.Uint64(data[4:])), data[12:end]
	return data[end:], true
}

func (x *index) parseSeparators(data []byte) bool {
	return x.separators.Parse(data) && x.separators.Len() == x.len()-1
}

func (x *index) len() int { return len(x.offsets)/4 - 1 }

// find returns the first block that can hold key.
func (x *index) find(key []byte) int { return x.separators.Rank(key) }

func (x *index) handle(i int) Handle {
	pair := binary.LittleEndian.Uint64(x.offsets[4*i:])
	start, end := int64(uint32(pair)), int64(pair>>32)
	return Handle{x.base + start, end - start}
}

type indexBuilder struct {
	base       int64
	ends       []int64
	separators [][]byte // one before each block; the first is not stored
	keys       []byte   // backs the separators
}

func (b *indexBuilder) add(separator []byte, block Handle) {
	if len(b.ends) == 0 {
		b.base = block.Offset
	}
	b.keys = append(b.keys, separator...)
	b.ends, b.separators = append(b.ends, block.end()), append(b.separators, b.keys[len(b.keys)-len(separator):])
}

// full reports whether a partition should end before a separator of this length,
// which would go into the top of the index.
func (b *indexBuilder) full(separator int) bool {
	n := len(b.ends)
	return n >= partitionBlocks || (n >= 16 && len(b.keys) >= partitionKeys && separator <= shortSeparator) || b.ends[n-1]-b.base >= partitionSpan
}

// finish appends the encoding of at least one block, and starts over.
func (b *indexBuilder) finish(dst []byte) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(b.ends)))
	dst = binary.LittleEndian.AppendUint64(dst, uint64(b.base))
	dst = binary.LittleEndian.AppendUint32(dst, 0)
	for _, end := range b.ends {
		dst = binary.LittleEndian.AppendUint32(dst, uint32(end-b.base))
	}
	dst = fence.Append(dst, b.separators[1:])
	b.reset()
	return dst
}

func (b *indexBuilder) reset() {
	b.ends, b.separators, b.keys = b.ends[:0], b.separators[:0], b.keys[:0]
}
