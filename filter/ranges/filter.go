// Package ranges is a filter for ranges of a fixed set of keys: it answers
// whether any key may lie in [lower, upper), from a few bits per key. Keys are
// any bytes, in the order of bytes.Compare. "No" is certain, and "maybe" needs
// an exact check.
//
// The sorted keys are cut into stretches. Each stretch has a model that turns a
// key into a number without changing the order. Those numbers are divided into
// cells of equal width, and the filter records which cells hold a key. An empty
// range passes if one of its ends shares a cell with a key.
//
// So the filter is good at ranges that fall anywhere between the keys, and poor
// at those that lie right beside one. It hashes nothing: the same range always
// gets the same answer, and an encoding reveals the first bytes of its keys. To
// ask for single keys, use package filter.
package ranges

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/tamisdb/tamis/internal/prefetch"
)

// Filter answers whether a range may hold a key. It is immutable, safe for
// concurrent use, and may be copied. The zero value is a filter of no keys.
type Filter struct {
	data      []byte // the whole encoding
	directory []byte // where in data each stretch starts
	prefix    []byte // of every key
	keys      int
	// heads has four bytes of each lead, after the prefix. A search compares those
	// first, and so seldom waits for a record that it does not need.
	heads []uint32
}

func headOf(rest []byte) uint32 {
	var padded [4]byte
	copy(padded[:], rest)
	return binary.BigEndian.Uint32(padded[:])
}

// Len returns the number of keys that were added, repeats included.
func (f *Filter) Len() int { return f.keys }

// Size returns the length of the encoding in bytes.
func (f *Filter) Size() int { return max(len(f.data), MinSize) }

// MayContain reports whether key may have been added. It passes far more absent
// keys than a filter of package filter, if they resemble those that were added.
func (f *Filter) MayContain(key []byte) bool {
	var next [maxKeyBytes + 1]byte
	n := copy(next[:maxKeyBytes], key)
	return f.MayContainRange(next[:n], next[:n+1])
}

// MayContainRange reports whether a key that was added may be at least lower
// and less than upper. Nil is no bound. False is certain; true needs an
// exact check.
func (f *Filter) MayContainRange(lower, upper []byte) bool {
	if f.keys == 0 {
		return false
	}
	if !bytes.HasPrefix(lower, f.prefix) {
		if bytes.Compare(lower, f.prefix) > 0 {
			return false
		}
		lower = f.prefix
	}
	agree := -1 // bytes in which upper is known to equal lower
	if upper != nil {
		if agree = commonPrefix(lower, upper); !lessAt(lower, upper, agree) {
			return false
		}
	}
	if f.stretches() == 0 {
		return true
	}

	// Only two stretches matter: the one in which lower falls, and the next,
	// whose first key is the least of all the rest.
	next := f.search(lower)
	var s stretch
	if next > 0 {
		record := f.record(next - 1)
		prefetch.Lines(record[:min(len(record), usualRecordBytes)])
		if s.read(record); s.covers(lower) && s.holds(lower, upper, agree) {
			return true
		}
	}
	if next == f.stretches() {
		return false
	}
	skip, tail := readLead(f.record(next))
	if agree < skip {
		return true
	}
	if bytes.Compare(upper[skip:], tail) <= 0 {
		return false
	}
	s.read(f.record(next))
	return !s.covers(upper) || s.model.below(0, upper[s.prefix:]) >= s.base
}

const usualRecordBytes = 512

func (f *Filter) stretches() int { return len(f.directory) / offsetBytes }

// record returns the encoding from the start of stretch i on.
func (f *Filter) record(i int) []byte {
	return f.data[binary.LittleEndian.Uint32(f.directory[i*offsetBytes:]):]
}

// search returns the number of stretches whose lead is at most key, which must
// start with f.prefix.
//
// The order of its probes is part of the format. A lead is stored without the
// bytes that the two leads around it in this search have in common: any key
// that gets so far has those bytes too.
func (f *Filter) search(key []byte) int {
	lo, hi, head := 0, f.stretches(), headOf(key[len(f.prefix):])
	for lo < hi {
		mid := int(uint(lo+hi) / 2)
		if h := f.heads[mid]; h < head || (h == head && leadIsAtMost(f.record(mid), key)) {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// commonPrefix returns the number of bytes with which both a and b start.
func commonPrefix(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	for ; i+8 <= n; i += 8 {
		if x := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); x != 0 {
			return i + bits.TrailingZeros64(x)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// lessAt reports whether a sorts before b, given their commonPrefix.
func lessAt(a, b []byte, common int) bool {
	return common < len(b) && (common == len(a) || a[common] < b[common])
}
