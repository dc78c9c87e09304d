package compaction

// The rules in this file keep the runs and the tables few.

// Runs are merged into the next older one when that rewrites at most so many of
// its bytes for each of theirs.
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
	tierWidth  = 8  // this many runs of about one size are merged, and this many small tables joined
	manyRuns   = 16 // from here on, some runs are merged whatever their sizes
	goodGrowth = 3  // as when three runs of one size are merged
)

func (p *picker) mergeDown() *Job {
	bottom := len(p.Runs) - 1
	if !p.Calm {
		return p.mergeIf(p.firstFree(bottom), bottom, busyBottomRatio, 0)
	}
	// A calm merge is a costly one, so it waits until it can take every run.
	if p.anyBusy() {
		return nil
	}
	job := p.mergeIf(0, bottom, calmBottomRatio, max(trivialBytes, burstRatio*p.Burst))
	for last := bottom - 1; job == nil && last > 0; last-- {
		job = p.mergeIf(0, last, calmUpperRatio, trivialBytes)
	}
	return job
}

// mergeIf merges runs if that costs at most ratio times their weight, or at most free.
func (p *picker) mergeIf(first, last int, ratio, free int64) *Job {
	if first >= last {
		return nil
	}
	if weight, cost := weigh(p.Runs[first:last], &p.Runs[last]); cost > max(ratio*weight, free) {
		return nil
	}
	return p.ifRoom(&Job{Reason: "merge down", First: first, Last: last})
}

// weigh returns what merging runs into target achieves, and the bytes of target
// that it rewrites. Entries weigh at least as much as those that they may replace,
// so tombstones count for the values that they free.
func weigh(runs []Run, target *Run) (weight, cost int64) {
	rewritten := make([]bool, len(target.Tables))
	for _, run := range runs {
		for _, table := range run.Tables {
			var bytes, entries int64
			for i, end := target.overlapping(table.span()); i < end; i++ {
				below := &target.Tables[i]
				bytes, entries = bytes+below.Bytes, entries+below.Entries
				if !rewritten[i] {
					rewritten[i], cost = true, cost+below.Bytes
				}
			}
			replaced := float64(min(table.Entries, entries)) * float64(bytes) / float64(max(entries, 1))
			weight += max(table.Bytes, int64(replaced))
		}
	}
	return weight, cost
}

// A group is adjacent runs that could be merged with each other.
type group struct {
	first, last  int
	sum, largest int64 // of their bytes
}

func (g group) job(reason string) *Job { return &Job{Reason: reason, First: g.first, Last: g.last} }

// growth is how many times larger the largest run gets. An entry is written again
// until its run is as large as the store, so more growth means fewer writes.
func (g group) growth() float64 { return float64(g.sum) / float64(max(g.largest, 1)) }

// cost is the bytes rewritten for each run that goes.
func (g group) cost() int64 { return g.sum / int64(g.last-g.first) }

// groups yields every group of two or more runs that no job has, the oldest first.
func (p *picker) groups(yield func(group) bool) {
	for last := len(p.Runs) - 1; last > 0; last-- {
		g := group{last: last}
		for g.first = last; g.first >= 0 && !p.Runs[g.first].Busy; g.first-- {
			g.sum, g.largest = g.sum+p.runBytes[g.first], max(g.largest, p.runBytes[g.first])
			if g.first < last && !yield(g) {
				return
			}
		}
	}
}

// tier merges many runs of about one size. The newer runs join in whatever their
// size. No run may dominate, or it would be rewritten for little gain.
func (p *picker) tier() *Job {
	for g := range p.groups {
		hasAllNewer := g.first == 0 || p.Runs[g.first-1].Busy
		if hasAllNewer && g.last-g.first+1 >= tierWidth && g.sum >= (tierWidth-2)*g.largest {
			if job := p.ifRoom(g.job("tier")); job != nil {
				return job
			}
		}
	}
	return nil
}

// tooManyRuns merges the group that grows most. A large store is nearly always at
// the limit, so taking the cheapest group would merge each flush into the last one.
func (p *picker) tooManyRuns() *Job {
	if len(p.Runs) < manyRuns {
		return nil
	}
	var best, cheapest, smallest group
	for g := range p.groups {
		if best.last == 0 || g.growth() > best.growth() {
			best = g
		}
		if cheapest.last == 0 || g.cost() < cheapest.cost() {
			cheapest = g
		}
		if smallest.last == 0 || g.sum < smallest.sum {
			smallest = g
		}
	}
	// A job in progress will lower the count, so only a good merge starts beside it.
	if best.last == 0 || (p.anyBusy() && best.growth() < goodGrowth) {
		return nil
	}
	for _, g := range []group{best, cheapest, smallest} {
		if job := p.ifRoom(g.job("many runs")); job != nil {
			return job
		}
	}
	// A merge that does not fit would fill the volume, and make writes fail. It is
	// tried only when writers are about to wait for it anyway.
	if len(p.Runs) >= 2*manyRuns && !p.anyBusy() {
		return smallest.job("many runs")
	}
	return nil
}

// smallTables joins neighbours that moved into a run as they were.
func (p *picker) smallTables() *Job {
	for i, run := range p.Runs {
		streak := 0
		for j := 0; j < len(run.Tables) && !run.Busy; j++ {
			if streak++; p.size.fullness(&run.Tables[j]) >= 1.0/tierWidth {
				streak = 0
			}
			if streak == tierWidth {
				return p.ifRoom(rewrite("small tables", i, run.Tables[j+1-streak].span().Union(run.Tables[j].span())))
			}
		}
	}
	return nil
}
