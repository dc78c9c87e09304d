package compactor

import (
	"math"
	"slices"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/values"
)

// Dead data is found by sampling. Each table keeps about a hundred of its entries,
// picked in proportion to their size, and those are looked up in the newer data.
// So the estimate is as good for a few huge values as for many small ones, and
// whether keys were overwritten, deleted one by one or deleted in ranges.

// estimates remembers the dead share of each table for as long as the writes and
// the readers stay the same. Merges kill nothing.
type estimates struct {
	readers []uint64
	shares  map[uint64]float64 // by file number
}

// addDeadBytes completes the description d of t with what takes reading.
func (c *Compactor) addDeadBytes(d *compaction.Tree, t *tree.Tree, h *Horizon) error {
	var readers []uint64
	for _, r := range h.Readers {
		readers = append(readers, r.Seq)
	}
	known := c.estimates.shares
	if !slices.Equal(readers, c.estimates.readers) {
		known = nil
	}
	next := estimates{readers, map[uint64]float64{}}
	p := &prober{hasher: c.Filters.Hasher}
	for i, run := range t.Runs {
		for j := range run.Tables {
			table, described := &run.Tables[j], &d.Runs[i].Tables[j]
			share, ok := known[table.Number]
			var err error
			if !ok && !table.IsCut() { // one that is cut gets a rewrite anyway
				share, err = p.deadShare(t, i, table, h)
			}
			if err == nil && compaction.TombstoneHeavy(table.Tombstones, table.Entries) {
				described.EntriesBeneath, err = p.entriesWithin(t.Runs[i+1:], table.Span)
			}
			if err != nil {
				return err
			}
			next.shares[table.Number] = share
			described.DeadBytes = int64(withExpired(share, table, h.Now) * float64(described.Bytes+described.ValueBytes))
		}
	}
	c.estimates = next
	return nil
}

// withExpired adds to the dead share of a table a guess at what has expired, which the
// sample does not show. Either could stay just short of the third that gets a table
// rewritten. With the dead share doubled, the two together stay below half.
func withExpired(share float64, table *tree.Table, now int64) float64 {
	if table.FirstExpiry == 0 || table.FirstExpiry > now {
		return share
	}
	return min(2*share, 1)
}

// deadShare estimates how much of a table in t.Runs[run] no reader can see.
func (p *prober) deadShare(t *tree.Tree, run int, table *tree.Table, h *Horizon) (float64, error) {
	overlaps := func(newer tree.Run) bool { return len(newer.Overlapping(table.Span)) > 0 }
	mayHide := func(l tree.Layer) bool {
		count, _ := l.Count(table.Span)
		return count > 0 && table.Oldest() < l.MaxSeq
	}
	if table.Entries == table.Keys && !slices.ContainsFunc(t.Runs[:run], overlaps) && !slices.ContainsFunc(t.Layers, mayHide) {
		return 0, nil
	}
	return sampleShare(table, func(key []byte, seq uint64) (bool, error) {
		reader := h.readerOf(seq)
		if seq < reader.Deleted.At(key).Seq {
			return true, nil
		}
		if table.Entries > table.Keys {
			if found, err := p.version(run, table, key, reader.Seq); found.Seq > seq || err != nil {
				return true, err
			}
		}
		return p.holds(t.Runs[:run], key, reader.Seq)
	})
}

// sampleShare returns the share of a table's bytes whose entries are dead.
func sampleShare(table *tree.Table, dead func(key []byte, seq uint64) (bool, error)) (float64, error) {
	if err := table.Load(); err != nil {
		return 0, err
	}
	picks, err := table.Sample()
	if err != nil {
		return 0, err
	}
	var weight int64
	for _, pick := range picks {
		if gone, err := dead(pick.Key, max(pick.Seq, table.BaseSeq)); err != nil {
			return 0, err
		} else if gone && table.Span.Contains(pick.Key) {
			weight += pick.Weight
		}
	}
	return min(float64(weight)/float64(max(table.RawBytes+table.ValueBytes(), 1)), 1), nil
}

// entriesWithin estimates from the indexes how many entries runs have in span. It
// returns at least 1.
func (p *prober) entriesWithin(runs []tree.Run, span entry.Span) (int64, error) {
	entries := 1.0
	for _, run := range runs {
		for _, t := range run.Overlapping(span) {
			if err := t.Load(); err != nil {
				return 0, err
			}
			size, err := p.cursor(0).Bytes(t.Reader, t.Span.Intersect(span))
			if err != nil {
				return 0, err
			}
			entries += float64(t.Entries) * float64(size) / float64(t.DataBytes)
		}
	}
	return int64(entries), nil
}

// A flush for the sake of space must free at least this much.
const worthFlushing = 256 << 10

// WorthFlushing reports whether flushing m now would give back much space. That is
// so if it has killed enough of some tables to get them rewritten, or if its own
// log is mostly dead and a large part of the store. A trickle of overwrites does
// neither, and so causes no extra merges. The answer holds until the time returned,
// when more of m expires, or the first of a table.
func (c *Compactor) WorthFlushing(t *tree.Tree, m *recent.Writes, h *Horizon, full bool) (worth bool, until int64, err error) {
	var freed, stored int64
	until = math.MaxInt64
	for _, table := range t.Tables() {
		size := table.Size + table.ValueBytes()
		if stored += size; !m.Touches(table.Span) {
			continue
		}
		if table.FirstExpiry > h.Now {
			until = min(until, table.FirstExpiry)
		}
		killed := func(key []byte, seq uint64) (bool, error) {
			reader := h.readerOf(seq)
			replaced := m.Keys.MayContain(c.Filters.Hasher.Sum64(key)) && m.Keys.Get(key, reader.Seq, new(entry.Entry))
			return replaced || seq < m.Deleted(reader.Seq).At(key).Seq, nil
		}
		share, err := sampleShare(table, killed)
		if err == nil && share > 0 && !full && len(t.Layers) > 0 {
			// Flushed range tombstones may have killed too little for a rewrite, too.
			share, err = sampleShare(table, func(key []byte, seq uint64) (bool, error) {
				if seq < h.readerOf(seq).Deleted.At(key).Seq {
					return true, nil
				}
				return killed(key, seq)
			})
		}
		if err != nil {
			return false, 0, err
		}
		if full || int64(withExpired(share, table, h.Now)*float64(size)) >= compaction.WorthRewriting(table.Size, table.ValueBytes()) {
			freed += int64(share * float64(size))
		}
	}
	enough := max(stored/6, worthFlushing)
	if freed >= worthFlushing || m.Bytes() < enough {
		return freed >= worthFlushing, until, nil
	}
	dead, nextExpiry := deadBytesOf(m, h)
	return dead >= max(enough, m.Bytes()/4), min(until, nextExpiry), nil
}

// deadBytesOf returns the size of the writes in m that no reader can see, and when
// the next of the others expires.
func deadBytesOf(m *recent.Writes, h *Horizon) (dead, nextExpiry int64) {
	s := sieve{Horizon: h, lastEpoch: -1}
	dead, nextExpiry = m.Bytes(), math.MaxInt64
	history := m.History()
	var kept entry.Entry
	for e := history.SeekGE(nil); e != nil; e = history.Next() {
		// Nothing is read, so nothing fails. A tombstone counts as live, since the
		// sieve knows no older runs that it might be needed for.
		if ok, _ := s.sift(e, &kept); ok {
			if dead -= values.Weight(&kept); kept.Expires != 0 {
				nextExpiry = min(nextExpiry, kept.Expires)
			}
		} else if e.Kind == entry.Delete {
			dead -= values.Weight(e)
		}
	}
	return dead, nextExpiry
}
