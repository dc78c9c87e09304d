package compaction

import (
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Runs are merged into the next older one when that rewrites at most so many of
// its bytes for each of theirs. While writes pour in, merges are cheap and the
// runs many, which the filters make affordable. Once the store is calm it pays
// more, until the oldest run holds nearly everything.
const (
	busyBottomRatio = 1
	calmBottomRatio = 12
	calmUpperRatio  = 3
	trivialBytes    = 256 << 10 // a calm store always merges into so little

	// A burst of writes was merged cheaply, so at its end it can pay for
	// rewriting this many times its size. A bulk load thus ends as one run.
	burstRatio = 2
)

const (
	tierWidth = 8  // this many runs of about one size are merged
	manyRuns  = 16 // from here on, so are the cheapest neighbours of any size
)

// Situation is what Pick needs beside the tree.
type Situation struct {
	Horizon
	Busy []uint64 // the runs of the jobs in progress
	Calm bool     // writes are slow, or someone waits for the store to settle
	// Burst is the bytes flushed since the store last settled.
	Burst int64
}

type picker struct {
	*Compactor
	*Situation
	tree *tree.Tree
}

// Pick returns the most pressing job that the jobs in progress allow, or nil.
func (c *Compactor) Pick(t *tree.Tree, s *Situation) (*Job, error) {
	p := &picker{c, s, t}
	for _, rule := range []func() *Job{p.hiddenTables, p.mergeDown, p.tier, p.smallTables, p.staleTable, p.manyDeletions} {
		if job := rule(); job != nil {
			return job, nil
		}
	}
	if !p.Calm {
		return nil, nil
	}
	for _, rule := range []func() (*Job, error){p.denseTombstones, p.untidyTable} {
		if job, err := rule(); job != nil || err != nil {
			return job, err
		}
	}
	return p.refilter(), nil
}

// freeUpTo returns the adjacent runs that no job has, of which run i is the oldest.
func (p *picker) freeUpTo(i int) []tree.Run {
	from := i + 1
	for from > 0 && !slices.Contains(p.Busy, p.tree.Runs[from-1].ID) {
		from--
	}
	return p.tree.Runs[from : i+1]
}

func (p *picker) mergeDown() *Job {
	bottom := len(p.tree.Runs) - 1
	if !p.Calm {
		return mergeIf(p.freeUpTo(bottom), busyBottomRatio, 0)
	}
	// A calm merge is a costly one, so it waits until it can take every run.
	if len(p.Busy) > 0 {
		return nil
	}
	job := mergeIf(p.tree.Runs, calmBottomRatio, max(trivialBytes, burstRatio*p.Burst))
	for end := bottom; job == nil && end > 1; end-- {
		job = mergeIf(p.tree.Runs[:end], calmUpperRatio, trivialBytes)
	}
	return job
}

// mergeIf merges runs if that costs at most ratio times their weight, or at most free.
func mergeIf(runs []tree.Run, ratio, free int64) *Job {
	if len(runs) < 2 {
		return nil
	}
	if weight, cost := weigh(runs); cost > max(ratio*weight, free) {
		return nil
	}
	return newJob("merge down", runs, entry.Span{})
}

// weigh returns what merging runs achieves, and the bytes of the oldest that it
// rewrites. Entries weigh at least as much as those that they may replace, so
// tombstones count for the values that they free.
func weigh(runs []tree.Run) (weight, cost int64) {
	target := runs[len(runs)-1]
	rewritten := make([]bool, len(target.Tables))
	for _, run := range runs[:len(runs)-1] {
		for _, table := range run.Tables {
			var bytes, entries int64
			for i, end := target.Range(table.Span); i < end; i++ {
				below := &target.Tables[i]
				bytes, entries = bytes+below.Size, entries+below.Entries
				if !rewritten[i] {
					rewritten[i], cost = true, cost+below.LiveBytes()
				}
			}
			replaced := float64(min(table.Entries, entries)) * float64(bytes) / float64(max(entries, 1))
			weight += int64(max(float64(table.Size), replaced) * table.LiveShare())
		}
	}
	return weight, cost
}

func (p *picker) tier() *Job {
	var cheapest []tree.Run
	var cheapestCost int64
	for i := len(p.tree.Runs) - 1; i > 0; i-- {
		runs := p.freeUpTo(i)
		var sum, largest int64
		for n := 1; n <= len(runs); n++ {
			size := runs[len(runs)-n].Bytes
			sum, largest = sum+size, max(largest, size)
			if cost := sum / int64(max(n-1, 1)); n > 1 && (cheapest == nil || cost < cheapestCost) {
				cheapest, cheapestCost = runs[len(runs)-n:], cost
			}
		}
		// The newer runs join in whatever their size. No run may dominate, or
		// it would be rewritten for little gain.
		if len(runs) >= tierWidth && sum >= (tierWidth-2)*largest {
			return newJob("tier", runs, entry.Span{})
		}
	}
	if len(p.tree.Runs) >= manyRuns && len(cheapest) > 0 && (len(cheapest) >= tierWidth/2 || len(p.Busy) == 0) {
		return newJob("many runs", cheapest, entry.Span{})
	}
	return nil
}

// smallTables joins neighbours that moved into a run as they were.
func (p *picker) smallTables() *Job {
	size := p.tableSize(p.tree)
	for run := range p.freeRuns {
		streak := 0
		for i, table := range run.Tables {
			if streak++; table.Size >= size.bytes/tierWidth || table.Entries >= size.entries/tierWidth {
				streak = 0
			}
			if streak == tierWidth {
				// Split, it could give as many tables again: see maxStreakCuts.
				job := rewrite("small tables", run, run.Tables[i+1-streak].Span.Union(table.Span))
				job.whole = true
				return job
			}
		}
	}
	return nil
}

func (p *picker) freeRuns(yield func(*tree.Run) bool) {
	for i := range p.tree.Runs {
		if run := &p.tree.Runs[i]; !slices.Contains(p.Busy, run.ID) && !yield(run) {
			return
		}
	}
}

func (p *picker) freeTables(yield func(*tree.Run, *tree.Table) bool) {
	for run := range p.freeRuns {
		for i := range run.Tables {
			if !yield(run, &run.Tables[i]) {
				return
			}
		}
	}
}
