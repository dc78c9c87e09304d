// Package block encodes and searches the data blocks of a table.
//
// A block holds its values first and its prefix-compressed keys after them, so
// that a search reads a few adjacent cache lines. docs/format.md has the layout.
package block

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/internal/store/entry"
)

const (
	restartInterval = 16 // entries between keys that are stored whole
	restartBytes    = 8  // key offset and value offset

	// An entry's tag is its kind and these flags.
	hasSeq     = 0x10
	hasExpires = 0x20
)

// Builder collects the entries of one block, in order. The zero value is ready.
type Builder struct {
	values   []byte
	keys     []byte
	restarts []restart
	count    int
}

type restart struct{ key, value int }

// Add appends e, whose key starts with shared bytes of the previous key. A Seq
// of zero is not stored.
func (b *Builder) Add(e *entry.Entry, shared int) {
	b.addKey(e, shared)
	b.values = append(b.values, e.Value...)
}

func (b *Builder) addKey(e *entry.Entry, shared int) {
	if b.count%restartInterval == 0 {
		b.restarts = append(b.restarts, restart{len(b.keys), len(b.values)})
		shared = 0
	}
	b.count++
	tag, suffix, keys := byte(e.Kind), e.Key[shared:], b.keys
	if e.Seq != 0 {
		tag |= hasSeq
	}
	if e.Expires != 0 {
		tag |= hasExpires
	}
	if shared|len(suffix)|len(e.Value) < 0x80 {
		keys = append(keys, tag, byte(shared), byte(len(suffix)), byte(len(e.Value)))
	} else {
		keys = binary.AppendUvarint(append(keys, tag), uint64(shared))
		keys = binary.AppendUvarint(keys, uint64(len(suffix)))
		keys = binary.AppendUvarint(keys, uint64(len(e.Value)))
	}
	if e.Seq != 0 {
		keys = binary.AppendUvarint(keys, e.Seq)
	}
	if e.Expires != 0 {
		keys = binary.AppendVarint(keys, e.Expires)
	}
	b.keys = append(keys, suffix...)
}

// Size returns about how large the block is so far, and 0 if it is empty.
func (b *Builder) Size() int { return len(b.values) + len(b.keys) + restartBytes*len(b.restarts) }

// Finish returns the block, valid until the next Add, and starts a new one.
func (b *Builder) Finish() []byte { return b.finish(len(b.values)) }

// FinishWith is Add and Finish without a copy of the value: the block is before,
// e.Value and after.
func (b *Builder) FinishWith(e *entry.Entry, shared int) (before, after []byte) {
	b.addKey(e, shared)
	n := len(b.values)
	data := b.finish(n + len(e.Value))
	return data[:n], data[n:]
}

func (b *Builder) finish(keysStart int) []byte {
	data := append(b.values, b.keys...)
	for _, r := range b.restarts {
		data = binary.LittleEndian.AppendUint32(data, uint32(keysStart+r.key))
		data = binary.LittleEndian.AppendUint32(data, uint32(r.value))
	}
	data = binary.LittleEndian.AppendUint32(data, uint32(len(b.restarts)))
	b.values, b.keys, b.restarts, b.count = data[:0], b.keys[:0], b.restarts[:0], 0
	return data
}
