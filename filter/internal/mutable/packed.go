package mutable

import (
	"encoding/binary"
	"slices"
)

// MaxPackedWidth is the widest field that one 8-byte load reaches from any bit.
const MaxPackedWidth = 56

// Packed is an array of bit fields of one width, lowest bits first.
type Packed struct {
	data  []byte // with 8 spare bytes, so that every field can be loaded as a word
	width uint64
	mask  uint64
}

// NewPacked returns n zero fields of width bits each.
func NewPacked(n, width uint64) Packed {
	return Packed{data: make([]byte, PackedBytes(n, width)+8), width: width, mask: 1<<width - 1}
}

// PackedBytes returns the length of Bytes for n fields of width bits.
func PackedBytes(n, width uint64) uint64 { return (n*width + 7) / 8 }

// Width returns the number of bits in a field.
func (p *Packed) Width() uint64 { return p.width }

// Bytes returns the array's memory, which is also its encoding.
func (p *Packed) Bytes() []byte { return p.data[:len(p.data)-8] }

// Clone returns a copy in memory of its own.
func (p *Packed) Clone() Packed { return Packed{slices.Clone(p.data), p.width, p.mask} }

// Grow makes room for n fields. The new ones are zero.
func (p *Packed) Grow(n uint64) {
	p.data = append(p.data, make([]byte, int(PackedBytes(n, p.width))-len(p.Bytes()))...)
}

// Get returns field i.
func (p *Packed) Get(i uint64) uint64 {
	bit := i * p.width
	return binary.LittleEndian.Uint64(p.data[bit/8:bit/8+8]) >> (bit % 8) & p.mask
}

// Set stores the low bits of v in field i.
func (p *Packed) Set(i, v uint64) {
	bit := i * p.width
	word := p.data[bit/8 : bit/8+8]
	binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)&^(p.mask<<(bit%8))|v&p.mask<<(bit%8))
}
