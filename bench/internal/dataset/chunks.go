package dataset

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// The sizes of a chunk.
const (
	minChunkBytes  = 4 << 10
	maxChunkBytes  = 128 << 10
	MeanChunkBytes = (minChunkBytes + maxChunkBytes) / 2
)

// chunkStarts is so large that chunks which share a compressed block hardly ever overlap.
const chunkStarts = 16 << 20

// Chunks are the values of a content store: 4 to 128 KiB that do not compress.
// Each is a slice of one random pool, so making it costs a timed loop nothing.
type Chunks struct{ pool []byte }

// NewChunks returns the chunks of a seed.
func NewChunks(seed uint64) Chunks {
	pool, random := make([]byte, chunkStarts+maxChunkBytes), words(seed)
	for i := 0; i < len(pool); i += 8 {
		binary.LittleEndian.PutUint64(pool[i:], random.next())
	}
	return Chunks{pool}
}

// Of returns the chunk of key, which must not be changed.
func (c Chunks) Of(key []byte) []byte {
	hash := xxhash.Sum64(key)
	return c.pool[Below(hash, chunkStarts):][:minChunkBytes+Below(Mix(hash), maxChunkBytes-minChunkBytes+1)]
}

// PastAllKeys returns a key that sorts after every generated one.
func PastAllKeys() []byte { return bytes.Repeat([]byte{0xff}, KeyBytes+1) }
