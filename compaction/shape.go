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
	tierWidth = 8  // this many runs of about one size are merged, and this many small tables joined
	manyRuns  = 16 // from here on, so are the cheapest neighbours of any size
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

// tier merges newer runs with each other.
func (p *picker) tier() *Job {
	sizes := make([]int64, len(p.Runs))
	for i := range p.Runs {
		sizes[i] = p.Runs[i].bytes()
	}
	var cheapest *Job
	var cheapestCost int64 // bytes rewritten for each run that goes
	for last := len(p.Runs) - 1; last > 0; last-- {
		first := p.firstFree(last)
		var sum, largest int64
		for i := last; i >= first; i-- {
			sum, largest = sum+sizes[i], max(largest, sizes[i])
			if cost := sum / int64(max(last-i, 1)); i < last && (cheapest == nil || cost < cheapestCost) {
				cheapest, cheapestCost = &Job{Reason: "many runs", First: i, Last: last}, cost
			}
		}
		// The newer runs join in whatever their size. No run may dominate, or
		// it would be rewritten for little gain.
		if last-first+1 >= tierWidth && sum >= (tierWidth-2)*largest {
			if job := p.ifRoom(&Job{Reason: "tier", First: first, Last: last}); job != nil {
				return job
			}
		}
	}
	// This one is tried even if it seems not to fit, since writers wait for it.
	if len(p.Runs) >= manyRuns && cheapest != nil && (cheapest.Last-cheapest.First+1 >= tierWidth/2 || !p.anyBusy()) {
		return cheapest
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
