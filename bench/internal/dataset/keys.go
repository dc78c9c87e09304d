// Package dataset makes the keys and values that every engine is given.
//
// A generated key is a function of its number and the seed, and a value is a
// function of its key, so a benchmark of any size can check every answer
// without holding its data in memory.
package dataset

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// KeyBytes is the length of a generated key.
const KeyBytes = 16

// PrefixBytes is how much of a key the members of a Grouped group share.
const PrefixBytes = 8

// GroupKeys is the number of keys in a Grouped group.
const GroupKeys = 16

// Keys are the keys of a store, in the order of writing, and keys that it lacks.
// The slices returned are valid until buf is used again, and must not be changed.
type Keys interface {
	Len() int64
	Present(buf *[KeyBytes]byte, i int64) []byte
	AbsentLen() int64
	Absent(buf *[KeyBytes]byte, i int64) []byte
}

// Order says how generated keys lie in the key space.
type Order int

// The orders.
const (
	Random    Order = iota
	Ascending       // evenly spread, each after the one before
	Grouped         // random, with a prefix shared by GroupKeys consecutive keys
)

// Generated is a set of 16-byte keys, with absent keys spread among them.
// Unless the order is Ascending, numbers from Len on give further distinct keys.
type Generated struct {
	n      int64
	salt   uint64
	order  Order
	stride uint64
}

// Numbers from firstAbsent on are never written.
const firstAbsent = 1 << 62

// Generate returns n keys, n > 0.
func Generate(n int64, order Order, seed uint64) *Generated {
	return &Generated{n: n, salt: Mix(seed), order: order, stride: math.MaxUint64 / uint64(n)}
}

// Len returns the number of present keys.
func (g *Generated) Len() int64 { return g.n }

// AbsentLen returns more keys than any run can ask for.
func (g *Generated) AbsentLen() int64 { return 1 << 50 }

// Present returns key number i.
func (g *Generated) Present(buf *[KeyBytes]byte, i int64) []byte {
	head := Mix(uint64(i) + g.salt)
	tail := Mix(head)
	switch g.order {
	case Ascending:
		head = uint64(i)*g.stride + uint64(Below(head, int64(g.stride>>1)))
	case Grouped:
		head = Mix(uint64(i/GroupKeys) + g.salt)
	}
	return encode(buf, head, tail)
}

// Absent returns a key that no Present equals, because Mix is a bijection.
func (g *Generated) Absent(buf *[KeyBytes]byte, i int64) []byte {
	head := Mix(uint64(firstAbsent+i) + g.salt)
	return encode(buf, head, Mix(head))
}

func encode(buf *[KeyBytes]byte, head, tail uint64) []byte {
	binary.BigEndian.PutUint64(buf[:], head)
	binary.BigEndian.PutUint64(buf[8:], tail)
	return buf[:]
}

// Mix is SplitMix64's step: a bijection that turns a counter into random bits.
func Mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Below maps random bits to [0, n).
func Below(random uint64, n int64) int64 {
	high, _ := bits.Mul64(random, uint64(n))
	return int64(high)
}
