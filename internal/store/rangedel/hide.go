package rangedel

import "github.com/tamisdb/tamis/internal/store/entry"

// Source is an entry.Source that knows how new its entries can be.
type Source interface {
	entry.Source
	// Newest returns a span around the current entry, and a sequence number
	// that no entry in that span exceeds.
	Newest() (entry.Span, uint64)
}

// Hide returns source without the entries that the stack hides. It seeks over
// a tombstone that is newer than all around it, so those are not even read.
func (s Stack) Hide(source Source) entry.Source {
	if len(s) == 0 {
		return source
	}
	return &hider{Source: source, stack: s, current: s.At(nil)}
}

type hider struct {
	Source
	stack   Stack
	current Tombstone // around the last key seen
}

func (h *hider) SeekGE(key []byte) *entry.Entry { return h.forward(h.Source.SeekGE(key)) }
func (h *hider) SeekLT(key []byte) *entry.Entry { return h.backward(h.Source.SeekLT(key)) }
func (h *hider) Next() *entry.Entry             { return h.forward(h.Source.Next()) }
func (h *hider) Prev() *entry.Entry             { return h.backward(h.Source.Prev()) }

func (h *hider) hidden(e *entry.Entry) bool {
	if !h.current.Contains(e.Key) {
		h.current = h.stack.At(e.Key)
	}
	return e.Seq < h.current.Seq
}

func (h *hider) forward(e *entry.Entry) *entry.Entry {
	for e != nil && h.hidden(e) {
		if span, newest := h.Newest(); newest >= h.current.Seq {
			e = h.Source.Next()
		} else if end := span.Intersect(h.current.Span).Upper; end != nil {
			e = h.Source.SeekGE(end)
		} else {
			return nil
		}
	}
	return e
}

func (h *hider) backward(e *entry.Entry) *entry.Entry {
	for e != nil && h.hidden(e) {
		if span, newest := h.Newest(); newest >= h.current.Seq {
			e = h.Source.Prev()
		} else if start := span.Intersect(h.current.Span).Lower; len(start) > 0 {
			e = h.Source.SeekLT(start)
		} else {
			return nil
		}
	}
	return e
}
