package rangedel

import "github.com/tamisdb/tamis/internal/store/entry"

// Source is an entry.Source that can leap over old entries.
type Source interface {
	entry.Source
	// NextAfter is Next, but may pass entries that lie below upper and are older
	// than seq. PrevAfter is the same for Prev, and entries from lower on.
	NextAfter(seq uint64, upper []byte) *entry.Entry
	PrevAfter(seq uint64, lower []byte) *entry.Entry
}

// Hide returns source with a tombstone in place of each hidden entry that it
// lands on. The move after that leaps over the rest of the deleted range, so
// most hidden entries are not even read.
func (s Stack) Hide(source Source) entry.Source {
	if len(s) == 0 {
		return source
	}
	return &hider{Source: source, stack: s, current: s.At(nil)}
}

type hider struct {
	Source
	stack   Stack
	current Tombstone   // around the last key seen
	hidden  entry.Entry // the current entry, if it is hidden
}

func (h *hider) SeekGE(key []byte) *entry.Entry { return h.show(h.Source.SeekGE(key)) }
func (h *hider) SeekLT(key []byte) *entry.Entry { return h.show(h.Source.SeekLT(key)) }

func (h *hider) Next() *entry.Entry {
	if h.hidden.Kind == entry.Absent {
		return h.show(h.Source.Next())
	}
	return h.show(h.NextAfter(h.current.Seq, h.current.Upper))
}

func (h *hider) Prev() *entry.Entry {
	if h.hidden.Kind == entry.Absent {
		return h.show(h.Source.Prev())
	}
	return h.show(h.PrevAfter(h.current.Seq, h.current.Lower))
}

func (h *hider) show(e *entry.Entry) *entry.Entry {
	h.hidden.Kind = entry.Absent
	if e == nil {
		return nil
	}
	if !h.current.Contains(e.Key) {
		h.current = h.stack.At(e.Key)
	}
	if e.Seq >= h.current.Seq {
		return e
	}
	h.hidden = entry.Entry{Key: e.Key, Seq: e.Seq, Kind: entry.Delete}
	return &h.hidden
}
