package txn

import (
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/gaps"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A Check looks for writes after Since among the keys that a transaction read. The
// transaction's snapshot is open, so merges have kept those writes and their numbers.
type Check struct {
	Spans  []entry.Span
	Since  uint64
	Hasher filter.Hasher
	// Gaps lets the check leap over dead keys as the transaction's iterators did. They
	// must be taken after the last write to be checked was made.
	Gaps    gaps.List
	Expires int64 // of the Reads
}

// InMemtable reports whether m has such a write, up to seq.
func (c *Check) InMemtable(m *recent.Writes, seq uint64) bool {
	if seq <= c.Since {
		return false
	}
	var found entry.Entry
	deleted := rangedel.Stack{}.With(m.Deleted(seq))
	for _, span := range c.Spans {
		if OneKey(span) {
			if m.Keys.MayContain(c.Hasher.Sum64(span.Lower)) && m.Keys.Get(span.Lower, seq, &found) && found.Seq > c.Since {
				return true
			}
		} else if c.inSource(deleted.Hide(m.Source(span, seq))) {
			return true
		}
	}
	return len(deleted) > 0 && c.inRanges(deleted)
}

// InTree reports whether t has such a write.
func (c *Check) InTree(t *tree.Tree) (bool, error) {
	if c.inRanges(t.Deleted) {
		return true, nil
	}
	var it tree.Iter
	for _, run := range t.Runs {
		if !slices.ContainsFunc(run.Tables, c.isNew) {
			continue
		}
		for _, span := range c.Spans {
			tables := run.Overlapping(span)
			for i := range tables {
				if changed, err := c.inTable(&it, tables[i:i+1], span); changed || err != nil {
					return changed, err
				}
			}
		}
	}
	return false, nil
}

func (c *Check) isNew(t tree.Table) bool { return t.Newest() > c.Since }

func (c *Check) inTable(it *tree.Iter, one []tree.Table, span entry.Span) (bool, error) {
	if !c.isNew(one[0]) {
		return false, nil
	}
	filters := one[0].Filters
	if err := filters.Load(); err != nil || (OneKey(span) && !filters.MayContain(span.Lower, c.Hasher.Sum64(span.Lower))) {
		return false, err
	}
	it.Open(one, span)
	return c.inSource(it.At(entry.Latest)), it.Err()
}

func (c *Check) inSource(source entry.Source) bool {
	for e := source.SeekGE(nil); e != nil; {
		if e.Seq > c.Since {
			return true
		}
		// Nothing has been put into such a gap, and nothing that was read lies in it.
		if gap := c.Gaps.At(e.Key); gap != nil && gap.Seq <= c.Since && (c.Expires == 0 || gap.Now < c.Expires) {
			e = source.SeekGE(gap.Upper)
		} else {
			e = source.Next()
		}
	}
	return false
}

func (c *Check) inRanges(deleted rangedel.Stack) bool {
	for _, span := range c.Spans {
		for tombstone := range deleted.Within(span) {
			if tombstone.Seq > c.Since {
				return true
			}
		}
	}
	return false
}
