package sstable

import (
	"bytes"
	"cmp"
	"iter"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
)

// ScanOptions restrict a scan to a range of keys.
type ScanOptions struct {
	Lower []byte // inclusive
	Upper []byte // exclusive; nil is unbounded
}

// Scan ranges over entries by ascending key. Nil options mean all of them. An entry
// and its slices are valid for one step of the loop. If the scan fails, the last
// step carries the error and a nil Entry.
func (r *Reader) Scan(opts *ScanOptions) iter.Seq2[*Entry, error] {
	o := cmp.Or(opts, &ScanOptions{})
	span := entry.Span{Lower: o.Lower, Upper: o.Upper}.Clone()
	return func(yield func(*Entry, error) bool) {
		s := scanner{reader: r, span: span}
		for {
			e, err := s.next()
			if (e == nil && err == nil) || !yield(e, err) || err != nil {
				return
			}
		}
	}
}

type scanner struct {
	reader  *Reader
	span    entry.Span
	iter    table.Iter
	started bool
	lastKey []byte // apart from current, which the caller may change
	current Entry
}

// next returns nil at the end. It holds the reader's lock for one step only, so
// that the body of a loop may use or close the reader.
func (s *scanner) next() (*Entry, error) {
	r := s.reader
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.closed {
		return nil, r.errClosed()
	}
	stored := s.nextKey()
	if stored == nil || !entry.Below(stored.Key, s.span.Upper) {
		return nil, s.iter.Err()
	}
	s.lastKey = append(s.lastKey[:0], stored.Key...)
	if err := r.export(&s.current, stored); err != nil {
		return nil, err
	}
	return &s.current, nil
}

// nextKey returns the newest version of the next key.
func (s *scanner) nextKey() *entry.Entry {
	if t := s.reader.table; !s.started {
		if t.Keys == 0 || s.span.Intersect(t.Extent()).Empty() {
			return nil
		}
		s.started = true
		s.iter.Open(t)
		return s.iter.SeekGE(s.span.Lower)
	}
	for {
		if stored := s.iter.Next(); stored == nil || !bytes.Equal(stored.Key, s.lastKey) {
			return stored
		}
	}
}
