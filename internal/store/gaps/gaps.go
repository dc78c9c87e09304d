// Package gaps remembers stretches of keys that iterators found to be all dead,
// such as the head of a queue, so that later iterators can leap over them.
//
// A gap is a fact about the store's contents and not about its files, so flushes
// and merges leave it alone. Only a put can make it untrue, and the writer cuts
// each key that it puts out of the gaps before readers can see the put.
//
// An iterator reads at a past moment, and a put may have landed in its stretch
// since. So unless nothing has been written since then, the stretch is only
// watched. It becomes a gap when an iterator that began after the watch did
// finds it dead too.
package gaps

import (
	"bytes"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/entry"
)

const (
	// WorthReporting is how many steps over dead entries justify a call of Report.
	WorthReporting = 64
	minEntries     = 16      // a part of a gap with fewer is forgotten
	maxEntries     = 1 << 40 // gaps that overlap count entries twice, again and again
	maxGaps        = 512
	maxKeyBytes    = 1 << 20 // of all gaps together
)

// Gap is a bounded span with no live key from Seq on, once the clock shows Now.
// In the list of watched spans it only says that no key was put there after Seq.
type Gap struct {
	entry.Span
	Seq     uint64
	Now     int64
	Entries int64 // about how many steps a leap saves
}

// List is disjoint gaps in key order. It is never changed.
type List []Gap

// At returns the gap that holds key, or nil.
func (l List) At(key []byte) *Gap {
	if i := l.firstPast(key); i < len(l) && bytes.Compare(l[i].Lower, key) <= 0 {
		return &l[i]
	}
	return nil
}

func (l List) firstPast(key []byte) int {
	return sort.Search(len(l), func(i int) bool { return entry.Below(key, l[i].Upper) })
}

func (l List) overlapping(span entry.Span) (from, to int) {
	from = l.firstPast(span.Lower)
	for to = from; to < len(l) && entry.Below(l[to].Lower, span.Upper); to++ {
	}
	return from, to
}

// part returns what lies in span of g. Keys may be spread unevenly, so even a
// narrow part is credited with some entries.
func (g Gap) part(span entry.Span) Gap {
	if !span.Covers(g.Span) {
		g.Span, g.Entries = g.Intersect(span), int64(float64(g.Entries)*(1+14*g.Share(span))/16)
	}
	return g
}

// replace returns the list with added in place of all that lies in span.
func (l List) replace(span entry.Span, added ...Gap) List {
	from, to := l.overlapping(span)
	if from < to {
		before, after := entry.Span{Upper: append([]byte{}, span.Lower...)}, entry.Span{Lower: span.Upper}
		added = slices.Concat([]Gap{l[from].part(before)}, added, []Gap{l[to-1].part(after)})
	}
	added = slices.DeleteFunc(added, func(g Gap) bool { return g.Empty() || g.Entries < minEntries })
	return slices.Concat(l[:from], added, l[to:]).trimmed()
}

// trimmed drops the least useful gaps of a new list until it is within bounds.
func (l List) trimmed() List {
	for {
		size, least := 0, 0
		for i, g := range l {
			if size += len(g.Lower) + len(g.Upper); g.Entries < l[least].Entries {
				least = i
			}
		}
		if len(l) <= maxGaps && size <= maxKeyBytes {
			return l
		}
		l = slices.Delete(l, least, least+1)
	}
}

type lists struct {
	dead, watched List
	// reported is the gap of a Report in progress. It stays out of the lists, which
	// are bounded, and might drop it or another for it.
	reported List
}

func (l *lists) hold(key []byte) bool {
	return l.dead.At(key) != nil || l.watched.At(key) != nil || l.reported.At(key) != nil
}

// Set is the gaps of one store. The zero value is empty.
type Set struct {
	lists atomic.Pointer[lists] // nil if all are empty
	mu    sync.Mutex            // held from loading lists until its successor is stored

	_       [64]byte      // the writer's store stays off the readers' cache line
	writing atomic.Uint64 // the last write that may have missed a new watch
}

func (s *Set) load() lists {
	if l := s.lists.Load(); l != nil {
		return *l
	}
	return lists{}
}

func (s *Set) store(l lists) {
	if len(l.dead)+len(l.watched)+len(l.reported) == 0 {
		s.lists.Store(nil)
	} else {
		s.lists.Store(&l)
	}
}

// Known returns the gaps. A reader must choose its sequence number first, and
// may then use those whose Seq and Now are not beyond its own.
func (s *Set) Known() List { return s.load().dead }

// Writing announces the writes up to seq, before the calls of Put for them.
func (s *Set) Writing(seq uint64) { s.writing.Store(seq) }

// Put takes key out of the gaps.
func (s *Set) Put(key []byte) {
	if l := s.lists.Load(); l != nil && l.hold(key) {
		after := entry.After(key)
		s.Forget(entry.Span{Lower: after[:len(key)], Upper: after})
	}
}

// Forget is Put for all keys in span, whose bounds it keeps.
func (s *Set) Forget(span entry.Span) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.load(); span.Upper != nil {
		s.store(lists{dead: l.dead.replace(span), watched: l.watched.replace(span)})
	} else {
		s.store(lists{})
	}
}

// Report says that a reader found no live key in g. It keeps g's bounds.
func (s *Set) Report(g Gap) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The writer announces a write and then looks at the lists. This does the
	// reverse, so each write is either counted in since or sees the report.
	old := s.announce(g)
	s.store(old.with(g, s.writing.Load()))
}

// announce makes a put into g wait for s.mu, and returns the lists as they were.
func (s *Set) announce(g Gap) lists {
	old := s.load()
	s.store(lists{old.dead, old.watched, List{g}})
	return old
}

// with returns the lists after a report of g. The puts up to since may have missed it.
func (l lists) with(g Gap, since uint64) lists {
	if g.Entries = min(g.Entries, maxEntries); since <= g.Seq {
		return lists{dead: l.dead.replace(g.Span, g), watched: l.watched.replace(g.Span)}
	}
	dead, watch := l.dead, g
	from, to := l.watched.overlapping(g.Span)
	for _, w := range l.watched[from:to] {
		if confirmed := g.part(w.Span); w.Seq <= g.Seq {
			dead = dead.replace(confirmed.Span, confirmed)
		}
	}
	watch.Seq = since
	return lists{dead: dead, watched: l.watched.replace(g.Span, watch)}
}
