// Package txn keeps what a transaction has read, and an index of what it has written.
package txn

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
)

const (
	// maxReadBytes bounds the record of a transaction's reads. Past it, neighbouring
	// spans are joined with the keys between them. That can only cause more conflicts.
	maxReadBytes = 64 << 20
	spanBytes    = 48
)

// Reads is the keys that a transaction has depended on, whether they were there or
// not. The zero value is empty.
type Reads struct {
	spans []entry.Span
	keys  []byte // backs the newest of the spans
	size  int
	scans []*Scan // of the open iterators

	// Expires is when the first value that was read expires, or 0.
	Expires int64

	firstSpans [4]entry.Span // a small transaction allocates nothing
	firstKeys  [128]byte
}

// AddKey records the read of one key.
func (r *Reads) AddKey(key []byte) {
	after := r.keep(key, 1)
	r.add(entry.Span{Lower: after[:len(key):len(key)], Upper: after})
}

// AddExpiry records the read of a value that expires then, or never if it is 0.
func (r *Reads) AddExpiry(expires int64) {
	if expires != 0 && (r.Expires == 0 || expires < r.Expires) {
		r.Expires = expires
	}
}

// keep returns a copy of key with so many zeros after it.
func (r *Reads) keep(key []byte, zeros int) []byte {
	if r.keys == nil {
		r.keys, r.spans = r.firstKeys[:0], r.firstSpans[:0]
	}
	start, n := len(r.keys), len(key)+zeros
	if n > cap(r.keys)-start {
		r.keys, start = make([]byte, 0, max(n, min(2*cap(r.keys), 64<<10))), 0
	}
	r.keys = append(r.keys, key...)[:start+n]
	return r.keys[start : start+n : start+n]
}

func (r *Reads) add(span entry.Span) {
	r.spans, r.size = append(r.spans, span), r.size+sizeOf(span)
	for limit, pairs := maxReadBytes, false; r.size > limit && len(r.spans) > 1; limit, pairs = maxReadBytes/2, true {
		r.spans, r.size = entry.Join(r.spans, pairs), 0
		for i, span := range r.spans { // copies, so that the keys between them can be freed
			r.spans[i], r.size = span.Clone(), r.size+sizeOf(span)
		}
	}
}

func sizeOf(span entry.Span) int { return len(span.Lower) + len(span.Upper) + spanBytes }

// Spans returns all that was read, in no order.
func (r *Reads) Spans() []entry.Span {
	for _, scan := range r.scans {
		scan.record()
	}
	return r.spans
}

// OneKey reports whether span holds only its lower bound.
func OneKey(span entry.Span) bool {
	n := len(span.Lower)
	return len(span.Upper) == n+1 && span.Upper[n] == 0 && bytes.Equal(span.Upper[:n], span.Lower)
}

// Scan records the keys that one iterator has passed over.
type Scan struct {
	reads        *Reads
	bounds       entry.Span
	lower, upper []byte // of the stretch since the last seek
	unbounded    bool   // it has no upper end
}

// NewScan begins the record of an iterator over bounds, which it keeps until Close.
func (r *Reads) NewScan(bounds entry.Span) *Scan {
	s := &Scan{reads: r, bounds: bounds, upper: []byte{}}
	r.scans = append(r.scans, s)
	return s
}

// Seek starts a stretch at key. If past is set it starts past every key.
func (s *Scan) Seek(key []byte, past bool) {
	s.record()
	s.lower, s.upper, s.unbounded = append(s.lower[:0], key...), append(s.upper[:0], key...), past
}

// Forward extends the stretch to take in key, or to the end if there is none.
func (s *Scan) Forward(key []byte, found bool) {
	if s.unbounded = s.unbounded || !found; found && bytes.Compare(key, s.upper) >= 0 {
		s.upper = append(append(s.upper[:0], key...), 0)
	}
}

// Backward extends the stretch to take in key, or to the start if there is none.
// After a seek past every key it also gives the stretch its lower end.
func (s *Scan) Backward(key []byte, found bool) {
	if !found {
		key = nil
	}
	s.lower = append(s.lower[:0], key...)
}

func (s *Scan) record() {
	span := entry.Span{Lower: s.lower, Upper: s.upper}
	if s.unbounded {
		span.Upper = nil
	}
	if span = span.Intersect(s.bounds); span.Empty() {
		return
	}
	if span.Lower = s.reads.keep(span.Lower, 0); span.Upper != nil {
		span.Upper = s.reads.keep(span.Upper, 0)
	}
	s.reads.add(span)
}

// Close ends the record.
func (s *Scan) Close() {
	s.record()
	scans := s.reads.scans
	for i := len(scans) - 1; i >= 0; i-- {
		if scans[i] == s {
			s.reads.scans = slices.Delete(scans, i, i+1)
			return
		}
	}
}
