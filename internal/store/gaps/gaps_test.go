package gaps

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

func key(i int) []byte { return fmt.Appendf(nil, "%06d", i) }

func gap(from, to int, seq uint64) Gap {
	return Gap{Span: entry.Span{Lower: key(from), Upper: key(to)}, Seq: seq, Entries: 1 << 20}
}

func (s *Set) write(seq uint64, i int) {
	s.Writing(seq)
	s.Put(key(i))
}

func TestPutCutsItsKeyOutOfAGap(t *testing.T) {
	var s Set
	s.Report(gap(100, 200, 0))
	s.write(1, 150)
	for i, want := range map[int]bool{99: false, 100: true, 149: true, 150: false, 151: true, 199: true, 200: false} {
		if got := s.Known().At(key(i)) != nil; got != want {
			t.Errorf("key %d is in a gap: %v", i, got)
		}
	}
	if s.Forget(entry.Span{}); s.lists.Load() != nil {
		t.Error("gaps are left, which every put must search")
	}
}

func TestReportFromThePastNeedsASecondOne(t *testing.T) {
	var s Set
	s.write(5, 150)
	for _, seq := range []uint64{3, 4} { // neither reader has seen that put
		if s.Report(gap(100, 200, seq)); len(s.Known()) > 0 {
			t.Fatalf("a reader at %d made a gap", seq)
		}
	}
	s.write(6, 120)
	s.Report(gap(100, 150, 5))
	if known := s.Known(); known.At(key(110)) == nil || known.At(key(130)) == nil || known.At(key(120)) != nil || known.At(key(150)) != nil {
		t.Errorf("the gaps are %q", spans(known))
	}
}

func spans(l List) (all []entry.Span) {
	for _, g := range l {
		all = append(all, g.Span)
	}
	return all
}

// A put that comes in the middle of a report must find it, however full the lists are.
func TestReportInProgressHidesNothingFromPuts(t *testing.T) {
	for _, entries := range []int64{minEntries, 1 << 30} { // the least useful of all, and the most
		var s Set
		s.Writing(1)
		for i := range maxGaps {
			s.Report(gap(10*i, 10*i+5, 0))
		}
		g := gap(900_000, 900_100, 1)
		g.Entries = entries
		s.announce(g)
		if l := s.load(); !l.hold(key(900_050)) || len(l.watched) != maxGaps || !l.hold(key(0)) {
			t.Errorf("during a report of %d entries, a put would miss it or an earlier one", entries)
		}
	}
}

func TestListsStayBounded(t *testing.T) {
	for _, padding := range []int{0, 60_000} {
		var s Set
		for i := range 2 * maxGaps {
			g := gap(2*i, 2*i+1, 0)
			g.Lower, g.Entries = append(g.Lower, strings.Repeat("x", padding)...), int64(100+i)
			s.Report(g)
		}
		known := s.Known()
		if len(known) > maxGaps || len(known)*padding > maxKeyBytes || known[len(known)-1].Entries != 100+2*maxGaps-1 {
			t.Errorf("%d gaps with keys of %d bytes, or the most useful is gone", len(known), padding)
		}
	}
}

func TestNoGapEverHoldsALiveKey(t *testing.T) {
	const keys = 40
	r := rand.New(rand.NewPCG(1, 1))
	var s Set
	history, known := [][keys]bool{{}}, 0 // which keys are live after each write
	for seq := 1; seq < 3000; seq++ {
		live, i := history[seq-1], r.IntN(keys)
		if s.Writing(uint64(seq)); r.IntN(8) == 0 {
			s.Put(key(i))
			live[i] = true
		} else {
			live[i] = false
		}
		history = append(history, live)

		at, from := max(seq-r.IntN(20), 0), r.IntN(keys)
		to := from
		for to < keys && !history[at][to] {
			to++
		}
		if to > from {
			s.Report(gap(from, to, uint64(at)))
		}
		for i := range keys {
			if g := s.Known().At(key(i)); g != nil {
				known++
				for _, live := range history[g.Seq:] {
					if live[i] {
						t.Fatalf("after write %d, key %d is in a gap from %d on", seq, i, g.Seq)
					}
				}
			}
		}
	}
	if known == 0 {
		t.Error("no gap was ever known")
	}
}
