// Package fence searches a sorted list of keys that is laid out flat. It serves
// for the tables of a run and for the blocks of a table.
//
// The prefix that all keys share is stored once. The next seven bytes of each
// key and its remaining length, capped at eight, form a 64-bit head, so a search
// compares numbers, and looks at the tails of long keys only on a tie.
package fence

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
)

const (
	headKeyBytes = 7
	hasTail      = 8 // the low byte of the head of a longer key
)

// Array is a parsed list. It aliases its encoding.
type Array struct {
	prefix []byte
	heads  []byte // a uint64 per key
	tails  []byte // a uint32 end offset per key, then the tails; empty if no key has one

	// starts[h>>shift] is the first head with those top bits, or after them.
	// It is nil before Accelerate.
	starts []uint32
	shift  uint
}

func head(rest []byte) uint64 {
	return entry.Head(rest)&^0xff | uint64(min(len(rest), hasTail))
}

// Append encodes keys, which must not descend.
func Append(dst []byte, keys [][]byte) []byte {
	var prefix []byte
	if len(keys) > 0 {
		prefix = keys[0][:entry.SharedPrefix(keys[0], keys[len(keys)-1])]
	}
	tailBytes := 0
	for _, key := range keys {
		tailBytes += max(len(key)-len(prefix)-headKeyBytes, 0)
	}
	dst = slices.Grow(dst, 8+len(prefix)+12*len(keys)+tailBytes)
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(keys)))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(prefix)))
	dst = append(dst, prefix...)
	for _, key := range keys {
		dst = binary.LittleEndian.AppendUint64(dst, head(key[len(prefix):]))
	}
	if tailBytes == 0 {
		return dst
	}
	tail := func(key []byte) []byte { return key[min(len(key), len(prefix)+headKeyBytes):] }
	end := 0
	for _, key := range keys {
		end += len(tail(key))
		dst = binary.LittleEndian.AppendUint32(dst, uint32(end))
	}
	for _, key := range keys {
		dst = append(dst, tail(key)...)
	}
	return dst
}

// Parse points a at an encoding, and reports whether it is well formed.
func (a *Array) Parse(data []byte) bool {
	if len(data) < 8 {
		return false
	}
	count := uint64(binary.LittleEndian.Uint32(data))
	heads := 8 + uint64(binary.LittleEndian.Uint32(data[4:]))
	tails := heads + 8*count
	if tails > uint64(len(data)) {
		return false
	}
	a.prefix, a.heads, a.tails = data[8:heads], data[heads:tails], data[tails:]
	return len(a.tails) == 0 || uint64(len(a.tails)) >= 4*count
}

// Accelerate adds a table of 32 to 64 bytes per key to a parsed array. With
// evenly spread keys, such as digests, Rank then seldom needs to compare any.
func (a *Array) Accelerate() {
	n := a.Len()
	if n <= 3 {
		return
	}
	width := uint(bits.Len(uint(n))) + 3
	a.starts, a.shift = make([]uint32, 1<<width+1), 64-width
	for i := range n {
		a.starts[binary.LittleEndian.Uint64(a.heads[8*i:])>>a.shift+1]++
	}
	for i := range 1 << width {
		a.starts[i+1] += a.starts[i]
	}
}

// Len returns the number of keys.
func (a *Array) Len() int { return len(a.heads) / 8 }

// Rank returns how many of the keys are at most key.
func (a *Array) Rank(key []byte) int {
	n := a.Len()
	if n == 0 {
		return 0
	}
	if len(a.prefix) > 0 {
		switch bytes.Compare(key[:min(len(key), len(a.prefix))], a.prefix) {
		case -1:
			return 0
		case 1:
			return n
		}
		key = key[len(a.prefix):]
	}
	h := head(key)
	from, to := 0, n
	if a.starts != nil {
		from, to = int(a.starts[h>>(a.shift&63)]), int(a.starts[h>>(a.shift&63)+1])
		if from == to {
			return from
		}
	}
	rank := from + countAtMost(a.heads[8*from:8*to], h)
	if byte(h) == hasTail && rank > 0 && binary.LittleEndian.Uint64(a.heads[8*(rank-1):]) == h {
		first, tail := countAtMost(a.heads, h-1), key[headKeyBytes:]
		return first + sort.Search(max(rank-first, 0), func(i int) bool { return bytes.Compare(a.tail(first+i), tail) > 0 })
	}
	return rank
}

func (a *Array) tail(i int) []byte {
	if len(a.tails) == 0 {
		return nil
	}
	var start uint32
	if i > 0 {
		start = binary.LittleEndian.Uint32(a.tails[4*(i-1):])
	}
	end, tails := binary.LittleEndian.Uint32(a.tails[4*i:]), a.tails[4*a.Len():]
	if start > end || uint64(end) > uint64(len(tails)) {
		return nil
	}
	return tails[start:end]
}
