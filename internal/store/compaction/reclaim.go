package compaction

import (
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// The rules here give space back without waiting for new writes. Each rewrite
// removes its own cause, so they come to an end.

const (
	deadShare = 3 // a table is rewritten once a third of it is dead

	// Range tombstones live in the manifest until the tables absorb them. Past
	// this many they are absorbed however little they hide.
	maxDeletions = 4096
)

func (p *picker) hiddenTables() *Job {
	for run, t := range p.freeTables {
		if p.hides(t) {
			return newJob("deleted range", []tree.Run{*run}, run.Tables[0].Span.Union(run.Tables[len(run.Tables)-1].Span))
		}
	}
	return nil
}

func (p *picker) staleTable() *Job {
	bottom := len(p.tree.Runs) - 1
	for run, t := range p.freeTables {
		unpinned := t.Newest() <= p.Seq
		switch {
		case t.StaleAt != 0 && t.StaleAt <= p.Now:
			return rewrite("expired keys", run, t.Span)
		case unpinned && t.ShadowedBytes > 0 && deadShare*t.ShadowedBytes >= t.RawBytes:
			return rewrite("released snapshot", run, t.Span)
		case unpinned && run == &p.tree.Runs[bottom] && (t.Tombstones >= longStreak || tombstoneHeavy(t.Tombstones, t.Entries)):
			return rewrite("tombstones", run, t.Span)
		}
	}
	return nil
}

func (p *picker) manyDeletions() *Job {
	if p.tree.Deletions <= maxDeletions {
		return nil
	}
	var job *Job
	var best float64
	for run, t := range p.freeTables {
		count := 0
		for tombstone := range p.Deleted.Within(t.Span) {
			if tombstone.Seq > t.BaseSeq {
				count++
			}
		}
		if density := float64(count) / float64(t.Size); density > best {
			job, best = rewrite("many deleted ranges", run, t.Span), density
		}
	}
	return job
}

// denseTombstones merges a table that is heavy with tombstones to the bottom, if
// they make up a fair part of what lies there. Scans would wade through them.
func (p *picker) denseTombstones() (*Job, error) {
	var cursor table.Cursor
	runs := p.freeUpTo(len(p.tree.Runs) - 1)
	for i := 0; i+1 < len(runs); i++ {
		for _, t := range runs[i].Tables {
			if t.Tombstones < longStreak || !tombstoneHeavy(t.Tombstones, t.Entries) {
				continue
			}
			var beneath float64
			for _, older := range runs[i+1:] {
				for _, below := range older.Overlapping(t.Span) {
					size, err := cursor.Bytes(below.Reader, below.Span.Intersect(t.Span))
					if err != nil {
						return nil, err
					}
					beneath += float64(below.Entries) * float64(size) / float64(below.DataBytes)
				}
			}
			if beneath <= calmBottomRatio*float64(t.Tombstones) {
				return newJob("tombstones", runs[i:], t.Span), nil
			}
		}
	}
	return nil, nil
}

// untidyTable finds a table that a merge left cut, that lacks the filter that the
// store wants, or much of which range tombstones hide.
func (p *picker) untidyTable() (*Job, error) {
	var cursor table.Cursor
	for run, t := range p.freeTables {
		if t.IsCut() {
			return rewrite("cut table", run, t.Span), nil
		}
		if p.Filters.Kind != filter.KindNone && (t.FilterKind == filter.KindNone || (p.Filters.Hasher.Keyed() && !t.Keyed)) {
			return rewrite("missing filter", run, t.Span), nil
		}
		var hidden int64
		for tombstone := range p.Deleted.Within(t.Span) {
			if tombstone.Seq <= t.BaseSeq {
				continue
			}
			size, err := cursor.Bytes(t.Reader, tombstone.Span)
			if err != nil {
				return nil, err
			}
			hidden += size
		}
		if deadShare*hidden >= t.DataBytes {
			return rewrite("deleted range", run, t.Span), nil
		}
	}
	return nil, nil
}
