package rangedel

import (
	"bytes"
	"iter"
	"sort"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// Layer is an immutable list of disjoint tombstones in key order. It is searched
// in the form in which it is stored, so it takes little more memory than its keys.
type Layer struct {
	data   []byte
	starts []int  // of each tombstone in data
	MaxSeq uint64 // of any tombstone
}

// Encode appends t as it is stored.
func (t Tombstone) Encode(e *wire.Encoder) {
	e.Uint(t.Seq)
	e.Bytes(t.Lower)
	e.Bytes(t.Upper)
}

// Decode reads what Encode wrote. The bounds alias the input.
func Decode(d *wire.Decoder) Tombstone {
	t := Tombstone{Seq: d.Uint(), Span: entry.Span{Lower: d.Bytes(), Upper: d.Bytes()}}
	if len(t.Upper) == 0 {
		t.Upper = nil
	}
	return t
}

// NewLayer collects tombstones that are disjoint and in key order.
func NewLayer(tombstones iter.Seq[Tombstone]) *Layer {
	var e wire.Encoder
	l := &Layer{}
	for t := range tombstones {
		l.starts, l.MaxSeq = append(l.starts, len(e)), max(l.MaxSeq, t.Seq)
		t.Encode(&e)
	}
	l.data = bytes.Clone(e) // without the spare capacity
	return l
}

// ParseLayer returns the layer whose Data is given, or nil if that is malformed.
func ParseLayer(data []byte) *Layer {
	l, d := &Layer{data: data}, wire.Decoder{Rest: data}
	for end := []byte{}; len(d.Rest) > 0; {
		l.starts = append(l.starts, len(data)-len(d.Rest))
		t := Decode(&d)
		if d.Failed || t.Empty() || t.Seq == 0 || entry.Below(t.Lower, end) {
			return nil
		}
		end, l.MaxSeq = t.Upper, max(l.MaxSeq, t.Seq)
	}
	return l
}

// Data returns the stored form.
func (l *Layer) Data() []byte { return l.data }

// Len returns the number of tombstones.
func (l *Layer) Len() int { return len(l.starts) }

// Map returns the layer as a Map to read from.
func (l *Layer) Map() Map {
	if l.Len() == 0 {
		return Map{}
	}
	return Map{layer: l}
}

// All yields the tombstones in key order.
func (l *Layer) All() iter.Seq[Tombstone] {
	return func(yield func(Tombstone) bool) {
		for i := 0; i < l.Len() && yield(l.tombstone(i)); i++ {
		}
	}
}

func (l *Layer) tombstone(i int) Tombstone { return Decode(&wire.Decoder{Rest: l.data[l.starts[i]:]}) }

// firstPast returns the index of the first tombstone that ends after key.
func (l *Layer) firstPast(key []byte) int {
	return sort.Search(l.Len(), func(i int) bool { return entry.Below(key, l.tombstone(i).Upper) })
}

// pieceAt is Map.At, given the result of firstPast.
func (l *Layer) pieceAt(i int, key []byte) Tombstone {
	var gap Tombstone
	if i < l.Len() {
		t := l.tombstone(i)
		if t.Contains(key) {
			return t
		}
		gap.Upper = t.Lower
	}
	if i > 0 {
		gap.Lower = l.tombstone(i - 1).Upper
	}
	return gap
}

// Count returns how many tombstones overlap span, and their stored size.
func (l *Layer) Count(span entry.Span) (count, size int) {
	from := l.firstPast(span.Lower)
	count = sort.Search(l.Len()-from, func(i int) bool { return !entry.Below(l.tombstone(from+i).Lower, span.Upper) })
	if count == 0 {
		return 0, 0
	}
	if from+count == l.Len() {
		return count, len(l.data) - l.starts[from]
	}
	return count, l.starts[from+count] - l.starts[from]
}
