package ranges

import (
	"bytes"
	"encoding/binary"
	"math"
)

// A stretch is the record of some consecutive keys. It refers to the encoding.
//
// Its lead is the start of its first key: enough to sort after every earlier
// key, and to include the prefix that all of its keys share.
type stretch struct {
	skip   int    // bytes of the lead that are left out; see Filter.search
	tail   []byte // the rest of the lead
	prefix int    // bytes of the lead that every key starts with
	model  model  // of what follows the prefix
	base   uint64 // the position of the first key, where cell 0 starts
	width  uint64 // positions in a cell
	cells  cells
}

// readLead reads the start of a record that has passed stretch.read.
func readLead(record []byte) (skip int, tail []byte) {
	if a, n := record[0], int(record[1]); a < 0x80 && n < 0x80 {
		return int(a), record[2 : 2+n]
	}
	r := reader{data: record}
	return r.length(), r.bytes()
}

// leadIsAtMost compares the lead of a record with a key that starts with the
// skipped bytes.
func leadIsAtMost(record, key []byte) bool {
	// Most leads differ from the key in the first or second byte that is stored.
	if skip, n := int(record[0]), int(record[1]); skip|n < 0x80 {
		for i, b := range record[2 : 2+n] {
			if skip+i >= len(key) || b != key[skip+i] {
				return skip+i < len(key) && b < key[skip+i]
			}
		}
		return true
	}
	skip, tail := readLead(record)
	return bytes.Compare(tail, key[min(skip, len(key)):]) <= 0
}

// read sets s to the record at the start of data, and returns the length of
// that record, or 0 if it is impossible. The record may claim more than data
// has.
func (s *stretch) read(data []byte) int {
	r := reader{data: data}
	s.skip, s.tail = r.length(), r.bytes()
	s.prefix, s.model = r.length(), r.bytes()
	s.base, s.width = r.number(), r.number()
	last, count := r.number(), r.number()
	if r.failed || s.width == 0 || last > maxCell || count == 0 || count > maxStretchKeys {
		return 0
	}
	s.cells.init(data[r.at:], last, count)
	return r.at + s.cells.size()
}

// covers reports whether key starts with the prefix of s, given that it starts
// with the skipped bytes.
func (s *stretch) covers(key []byte) bool {
	return len(key) >= s.prefix && (s.prefix <= s.skip || string(key[s.skip:s.prefix]) == string(s.tail[:s.prefix-s.skip]))
}

// holds reports whether a key may lie from lower, which s covers, to upper. The
// two agree in so many bytes, or in -1 if there is no upper bound.
func (s *stretch) holds(lower, upper []byte, agree int) bool {
	v, at, m, to := uint64(0), s.prefix, s.model, uint64(math.MaxUint64)
	if agree >= at {
		var n int
		v, n, m = m.spell(0, lower[at:agree])
		at += n
		to = m.below(v, upper[at:])
	}
	from, _ := m.position(v, lower[at:])
	return to >= s.base && (from <= s.base || s.cells.anyIn((from-s.base)/s.width, (to-s.base)/s.width))
}

// reader takes varints and strings from a record. After a failure its results
// are harmless, and mean nothing.
type reader struct {
	data   []byte
	at     int
	failed bool
}

func (r *reader) number() uint64 {
	var v uint64
	for i, b := range r.data[r.at:] {
		if v |= uint64(b&0x7f) << (7 * uint(i) % 64); b < 0x80 {
			r.at += i + 1
			return v
		}
	}
	r.failed = true
	return 0
}

func (r *reader) length() int { return int(min(r.number(), math.MaxInt16)) }

func (r *reader) bytes() []byte {
	n := r.length()
	if n > len(r.data)-r.at {
		r.failed = true
		return nil
	}
	r.at += n
	return r.data[r.at-n : r.at]
}

func appendNumber(dst []byte, n int) []byte { return binary.AppendUvarint(dst, uint64(n)) }

func appendBytes(dst, b []byte) []byte { return append(appendNumber(dst, len(b)), b...) }
