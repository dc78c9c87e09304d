package compactor

import (
	"bytes"
	"fmt"
	"sort"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Horizon says who can still read what a flush or merge writes. It is the one
// place that decides what may be left out. Here is why that is safe.
//
// A reader sees the newest version of a key at or below its sequence number.
// Whoever begins to read later sees at least what the last of Readers does. So:
//
//   - A version matters only to the first reader that is new enough for it. If that
//     reader sees a newer version, or a range tombstone above it, so does every
//     later reader, and the version can go. It uncovers nothing: the newer version
//     or the range tombstone hides the older ones too.
//   - A tombstone can go when every reader sees it, so that no older version is kept
//     beside it, and no older run can hold its key. Then it hides nothing. The
//     filters of those runs give that answer, and never wrongly say no.
//   - An expired value becomes a tombstone, lest it uncover an older value.
//   - An entry that every reader sees needs no sequence number of its own. It takes
//     the oldest reader's, which its table keeps once for all such entries. That
//     changes what no reader sees. Versions in different runs are ordered by their
//     runs and not by their numbers. The range tombstones up to the new number have
//     just been applied to the entry, and the later ones are still above it.
//
// An open iterator is not among the readers. It keeps the tables that it began with.
type Horizon struct {
	// Readers are the snapshots that are older than the writes in question, in
	// order, and last a reader that sees all of those writes.
	Readers []Reader
	Now     int64 // Unix nanoseconds
}

// Reader sees the writes up to Seq, among them the range tombstones in Deleted.
type Reader struct {
	Seq     uint64
	Deleted rangedel.Stack
}

func (h *Horizon) oldest() *Reader { return &h.Readers[0] }

// epoch returns the index of the first reader that is new enough for seq.
func (h *Horizon) epoch(seq uint64) int {
	if seq <= h.Readers[0].Seq {
		return 0
	}
	return sort.Search(len(h.Readers)-1, func(i int) bool { return h.Readers[i].Seq >= seq })
}

func (h *Horizon) readerOf(seq uint64) *Reader { return &h.Readers[h.epoch(seq)] }

// hides reports whether range tombstones hide the whole table from every reader.
func (h *Horizon) hides(t *tree.Table) bool {
	return h.readerOf(t.Oldest()).Deleted.Hides(t.Span, t.Newest())
}

// A sieve applies the rules of Horizon to entries, in the order of an entry.Source.
type sieve struct {
	*Horizon
	prober
	newer []tree.Run // may be asked for versions that replace an entry
	older []tree.Run // lie beneath the output

	key       []byte
	lastEpoch int                // of the last entry; -1 before the first
	deletion  rangedel.Tombstone // around key, for the reader of that epoch
}

// sift sets kept to what must be written for e, and reports false if nothing must.
func (s *sieve) sift(e, kept *entry.Entry) (bool, error) {
	epoch, lastEpoch := s.epoch(e.Seq), s.lastEpoch
	if lastEpoch < 0 || !bytes.Equal(e.Key, s.key) {
		s.key = append(s.key[:0], e.Key...)
	} else if epoch == lastEpoch {
		return false, nil
	}
	reader := &s.Readers[epoch]
	if s.lastEpoch = epoch; len(reader.Deleted) > 0 {
		if epoch != lastEpoch || !s.deletion.Contains(e.Key) {
			s.deletion = reader.Deleted.At(e.Key)
		}
		if e.Seq < s.deletion.Seq {
			return false, nil
		}
	}
	if len(s.newer) > 0 {
		if replaced, err := s.holds(s.newer, e.Key, reader.Seq); replaced || err != nil {
			return false, err
		}
	}
	switch *kept = *e; {
	case entry.HasValue(e) && !e.Expired(s.Now):
	case !entry.HasValue(e) && e.Kind != entry.Delete:
		return false, fmt.Errorf("%w: the entry for %.64q is of the unknown kind %d", fault.ErrCorrupt, e.Key, e.Kind)
	case epoch == 0 && !s.mayHold(s.older, e.Key):
		return false, nil
	default:
		kept.Kind, kept.Value, kept.Expires = entry.Delete, nil, 0
	}
	if epoch == 0 {
		kept.Seq = 0
	}
	return true, nil
}
