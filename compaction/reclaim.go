package compaction

// The rules in this file give space back without waiting for new writes. Each
// rewrite removes its own cause.

// WorthRewriting returns how many dead bytes justify rewriting a table of this
// size that refers to valueBytes in other files. That is a third of the table, so
// a rewrite frees at least half of what it writes. A table of references is cheap
// to rewrite, and waits only for a sixteenth of all that it keeps alive.
func WorthRewriting(tableBytes, valueBytes int64) int64 {
	return max(tableBytes/3, (tableBytes+valueBytes)/16)
}

// On a full volume, this fraction of the usual dead bytes is enough.
const fullDivisor = 8

// deletedTables drops the tables that range tombstones hide, without reading them.
func (p *picker) deletedTables() *Job {
	for run, t := range p.freeTables {
		if t.Deleted {
			return &Job{Reason: "deleted range", First: run, Last: run}
		}
	}
	return nil
}

// staleTable finds a table that is worth a rewrite however busy the store is.
func (p *picker) staleTable() *Job {
	for run, t := range p.freeTables {
		var job *Job
		switch {
		case t.Stale:
			job = p.reclaim("expired keys", run, t)
		case !t.Pinned && run == len(p.Runs)-1 && t.Tombstones > 0 && (t.Tombstones >= manyTombstones || mostlyTombstones(t.Tombstones, t.Entries)):
			job = p.reclaim("tombstones", run, t) // nothing lies beneath them
		case t.RangeTombstoneBytes > max(2*t.Entries, t.Bytes/64):
			// They are kept in memory, where they now take more than its filter.
			job = p.ifRoom(rewrite("many deleted ranges", run, t.span()))
		}
		if job != nil {
			return job
		}
	}
	return nil
}

// deadTable rewrites the table that gives the most back for what it costs.
func (p *picker) deadTable() *Job {
	var job *Job
	var best float64
	for run, t := range p.freeTables {
		enough := WorthRewriting(t.Bytes, t.ValueBytes)
		if p.Full {
			enough /= fullDivisor
		}
		if gain := float64(t.DeadBytes) / float64(max(t.Bytes, 1)); t.DeadBytes >= enough && gain > best {
			if better := p.reclaim("dead entries", run, t); better != nil {
				job, best = better, gain
			}
		}
	}
	return job
}

// denseTombstones merges a table that is heavy with tombstones to the bottom, if
// they make up a fair part of what lies there. Scans would wade through them.
func (p *picker) denseTombstones() *Job {
	bottom := len(p.Runs) - 1
	for i := p.firstFree(bottom); i < bottom; i++ {
		for _, t := range p.Runs[i].Tables {
			if !TombstoneHeavy(t.Tombstones, t.Entries) || p.beneath(i, &t) > calmBottomRatio*t.Tombstones {
				continue
			}
			if job := p.ifRoom(&Job{Reason: "tombstones", First: i, Last: bottom, Lower: t.Lower, Upper: t.Upper}); job != nil {
				return job
			}
		}
	}
	return nil
}

// beneath returns t.EntriesBeneath or, if that is not known, the most that it can be.
func (p *picker) beneath(run int, t *Table) int64 {
	if t.EntriesBeneath > 0 {
		return t.EntriesBeneath
	}
	var entries int64
	for _, older := range p.Runs[run+1:] {
		for _, below := range older.within(t.span()) {
			entries += below.Entries
		}
	}
	return entries
}

func (p *picker) outdatedTable() *Job {
	for run, t := range p.freeTables {
		if t.Outdated {
			if job := p.ifRoom(rewrite("outdated table", run, t.span())); job != nil {
				return job
			}
		}
	}
	return nil
}
