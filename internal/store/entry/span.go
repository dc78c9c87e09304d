package entry

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// Span is the range of keys [Lower, Upper). A nil Upper is unbounded, so the
// zero Span holds every key.
type Span struct{ Lower, Upper []byte }

// Below reports whether key sorts before the upper bound.
func Below(key, upper []byte) bool { return upper == nil || bytes.Compare(key, upper) < 0 }

func (s Span) Empty() bool { return !Below(s.Lower, s.Upper) }

func (s Span) Contains(key []byte) bool {
	return bytes.Compare(s.Lower, key) <= 0 && Below(key, s.Upper)
}

// Covers reports whether every key of o is in s.
func (s Span) Covers(o Span) bool {
	return bytes.Compare(s.Lower, o.Lower) <= 0 && !endsBefore(s.Upper, o.Upper)
}

func (s Span) Overlaps(o Span) bool { return !s.Intersect(o).Empty() }

func (s Span) Intersect(o Span) Span {
	if bytes.Compare(o.Lower, s.Lower) > 0 {
		s.Lower = o.Lower
	}
	if endsBefore(o.Upper, s.Upper) {
		s.Upper = o.Upper
	}
	return s
}

// Union returns the smallest span that covers both.
func (s Span) Union(o Span) Span {
	if bytes.Compare(o.Lower, s.Lower) < 0 {
		s.Lower = o.Lower
	}
	if endsBefore(s.Upper, o.Upper) {
		s.Upper = o.Upper
	}
	return s
}

// Clone copies the bounds.
func (s Span) Clone() Span { return Span{bytes.Clone(s.Lower), bytes.Clone(s.Upper)} }

func endsBefore(a, b []byte) bool { return a != nil && Below(a, b) }

// After returns the first key that sorts after key.
func After(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// PrefixSpan returns the keys that start with prefix. Lower aliases it.
func PrefixSpan(prefix []byte) Span {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			upper := bytes.Clone(prefix[:i+1])
			upper[i]++
			return Span{prefix, upper}
		}
	}
	return Span{Lower: prefix}
}

// Head returns the first eight bytes of key as a number, padded with zeros.
// Keys with different heads sort as their heads do.
func Head(key []byte) uint64 {
	if len(key) >= 8 {
		return binary.BigEndian.Uint64(key)
	}
	var head uint64
	for i, b := range key {
		head |= uint64(b) << ((56 - 8*uint(i)) & 63)
	}
	return head
}

// SharedPrefix returns how many leading bytes a and b have in common.
func SharedPrefix(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	for ; i+8 <= n; i += 8 {
		if diff := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); diff != 0 {
			return i + bits.TrailingZeros64(diff)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// Share estimates the fraction of the keys in s, which is bounded, that are
// also in part, as if keys were spread evenly.
func (s Span) Share(part Span) float64 {
	if part = part.Intersect(s); part.Empty() {
		return 0
	}
	skip := SharedPrefix(s.Lower, s.Upper)
	width := func(s Span) float64 { return float64(Head(s.Upper[skip:])-Head(s.Lower[skip:])) + 1 }
	return width(part) / width(s)
}
