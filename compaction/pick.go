package compaction

import "github.com/tamisdb/tamis/internal/store/entry"

// Situation is what the rules need to know beside the tree.
type Situation struct {
	// Calm says that writes are slow, or that someone waits for the store to settle.
	// While writes pour in, merges are cheap and the runs many, which the filters
	// make affordable. A calm store pays more, until one run holds nearly everything.
	Calm bool
	// Burst is the bytes flushed since the store was last calm and had no job. The
	// larger it is, the more a calm store pays to end up with one run.
	Burst int64
	// FreeBytes is the room on the volume, or zero for plenty. A job whose first step
	// does not fit is put off, unless it gives room back or the runs are far too many.
	FreeBytes int64
	// Full says that writes are refused for lack of room, or soon will be. Even a
	// little dead data is then worth a rewrite.
	Full bool
	// MustFit puts off even a rewrite that gives room back, if it does not fit. Trying it
	// would only fill the volume while another job writes, or a reader keeps the old file.
	MustFit bool
}

// Job merges adjacent runs, or a range of their keys, into the oldest of them.
// Nothing else may change those runs until it ends.
type Job struct {
	Reason       string // names the rule, for logs
	First, Last  int    // the indexes of its newest and its oldest run
	Lower, Upper []byte // the keys in [Lower, Upper) are left to merge; a nil Upper is unbounded
	// Rewrite makes it write again the tables that could stay or move as they are.
	Rewrite bool
}

func (j *Job) span() entry.Span { return entry.Span{Lower: j.Lower, Upper: j.Upper} }

type picker struct {
	*Tree
	Situation
	size     TableSize
	runBytes []int64
}

// Pick returns the most pressing job that the busy runs allow, or nil if the tree
// needs none. No rule undoes another, so without new writes the jobs come to an end.
// The error says what is wrong with a tree that breaks the rules of its types.
func Pick(t *Tree, s Situation) (*Job, error) {
	if err := t.check(); err != nil {
		return nil, err
	}
	p := &picker{t, s, t.TableSize(), make([]int64, len(t.Runs))}
	for i := range t.Runs {
		p.runBytes[i] = t.Runs[i].bytes()
	}
	rules := []func() *Job{p.deletedTables, p.mergeDown, p.tier, p.tooManyRuns, p.smallTables, p.staleTable}
	switch {
	case s.Full:
		rules = []func() *Job{p.deletedTables, p.staleTable, p.deadTable, p.mergeDown, p.tier, p.tooManyRuns, p.smallTables, p.denseTombstones, p.outdatedTable}
	case s.Calm:
		rules = append(rules, p.denseTombstones, p.deadTable, p.outdatedTable)
	}
	for _, rule := range rules {
		if job := rule(); job != nil {
			return job, nil
		}
	}
	return nil, nil
}

// ifRoom returns job, unless its first step would not fit on the volume.
func (p *picker) ifRoom(job *Job) *Job {
	if p.FreeBytes != 0 {
		if step := next(p.Tree, job, p.size); step != nil && step.Bytes > max(p.FreeBytes, 0) {
			return nil
		}
	}
	return job
}

// reclaim returns the rewrite of a table that gives room back, unless that must wait.
// It may well fit though the table would not, since it writes only what is live.
func (p *picker) reclaim(reason string, run int, t *Table) *Job {
	job := rewrite(reason, run, t.span())
	if p.MustFit {
		return p.ifRoom(job)
	}
	return job
}

// firstFree returns the start of the adjacent runs that no job has, of which last
// is the oldest. If last is busy, that is last+1.
func (p *picker) firstFree(last int) int {
	first := last + 1
	for first > 0 && !p.Runs[first-1].Busy {
		first--
	}
	return first
}

func (p *picker) anyBusy() bool { return p.firstFree(len(p.Runs)-1) > 0 }

// freeTables yields the tables that no job has, each with the index of its run.
func (p *picker) freeTables(yield func(int, *Table) bool) {
	for i, run := range p.Runs {
		for j := 0; j < len(run.Tables) && !run.Busy; j++ {
			if !yield(i, &run.Tables[j]) {
				return
			}
		}
	}
}

func rewrite(reason string, run int, span entry.Span) *Job {
	return &Job{Reason: reason, First: run, Last: run, Lower: span.Lower, Upper: span.Upper, Rewrite: true}
}
