package engine

import (
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/gaps"
	"github.com/tamisdb/tamis/internal/store/rangedel"
)

// A move that steps over many dead keys tells the store, and later moves leap over
// them: see package gaps. So popping a queue does not slow down with the number of
// keys that were popped before.

// A move looks for a known gap at its first dead key, and then this often.
const leapInterval = 8

// deadStretch is the dead keys that the current move has passed.
type deadStretch struct {
	steps        int64
	leapt        int64 // the entries of the gaps among them
	lower, upper []byte
	expired      int64 // when the last of them expired
}

// passDead counts a dead key, and returns the gap around it if it is time to leap.
func (it *Iterator) passDead(e *entry.Entry, forward bool) *gaps.Gap {
	s, d := it.state, &it.state.dead
	s.skipped++
	first := d.steps == 0
	if first || !forward {
		d.lower = append(d.lower[:0], e.Key...)
	}
	if first || forward {
		d.upper = append(append(d.upper[:0], e.Key...), 0)
	}
	if d.steps++; e.Kind != entry.Delete {
		d.expired = max(d.expired, e.Expires)
	}
	if d.steps%leapInterval != 1 {
		return nil
	}
	gap := s.gaps.At(e.Key)
	if gap == nil || gap.Seq > it.seq || gap.Now > it.now || s.hasOwnWrites(gap.Span) {
		return nil
	}
	if d.leapt, d.expired = d.leapt+gap.Entries, max(d.expired, gap.Now); forward {
		d.upper = append(d.upper[:0], gap.Upper...)
	} else {
		d.lower = append(d.lower[:0], gap.Lower...)
	}
	return gap
}

// reportDead ends the stretch of a move.
func (it *Iterator) reportDead() {
	d := &it.state.dead
	span := entry.Span{Lower: d.lower, Upper: d.upper}
	if d.steps >= gaps.WorthReporting && it.state.merged.Err() == nil && !it.state.hasOwnWrites(span) {
		it.db.gaps.Report(gaps.Gap{Span: span.Clone(), Seq: it.seq, Now: d.expired, Entries: d.steps + d.leapt})
	}
	d.steps, d.leapt, d.expired = 0, 0, 0
}

// hasOwnWrites reports whether the iterator's transaction has written in span. There
// it sees other keys than the store has, so it can neither use a gap nor report one.
func (s *iterState) hasOwnWrites(span entry.Span) bool {
	if !s.ownWrites {
		return false
	}
	own := s.snapshot.tx.pending()
	for range (rangedel.Stack{}).With(own.Deleted()).Within(span) {
		return true
	}
	keys := own.Source(span)
	return keys != nil && keys.SeekGE(nil) != nil
}
