package engine

import (
	"context"
	"runtime"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/worker"
)

// There are always two jobs at least, so that a long merge of old runs does not
// keep new ones waiting.
func maxJobs() int { return min(max(runtime.GOMAXPROCS(0)/2, 2), compactor.MaxJobs) }

// untilCalm returns how long until the store counts as calm, with time to spare
// for thorough merging: no memtable has filled for as long as 4 MiB/s would take.
func (db *DB) untilCalm() time.Duration {
	full := db.totals.lastFull.Load()
	if full == 0 || db.settling > 0 {
		return 0
	}
	quiet := max(time.Second, time.Duration(db.opts.MemtableBytes>>22)*time.Second)
	return time.Duration(full) + quiet - time.Since(processStart)
}

// A look is the state of the store at the moment that a job is chosen for it.
type look struct {
	compactor.Situation
	tree   *tree.Tree
	ticket worker.Ticket
	idle   bool          // nothing is in progress, so if no job is due the store is idle
	wait   time.Duration // until something may be due that is not now
}

// schedule starts jobs until none is due or can start. It is a worker's work. Choosing
// may read tables, so it happens without the lock, between a look and an act.
func (db *DB) schedule() time.Duration {
	for {
		db.emptyTrash()
		l, wait := db.look()
		if l == nil {
			return wait
		}
		lingered := db.room().lingering
		db.emptyTrash() // what has just ceased to linger
		room := db.room()
		l.Now, l.FreeBytes, l.Full = db.now(), room.forMerges(), room.isFull()
		l.MustFit = lingered || room.lingering
		job, err := db.compactor.Pick(l.tree, &l.Situation)
		l.wait = min(l.wait, untilStale(l.tree, l.Now))
		l.tree.Unref()
		if job == nil && l.idle {
			db.emptyTrash()
		}
		if !db.act(l, job, err) {
			return l.wait
		}
	}
}

// look returns nil, and when to look again, if no job can start now.
func (db *DB) look() (*look, time.Duration) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.closing || len(db.jobs) >= maxJobs() {
		return nil, worker.Forever
	}
	if wait := db.scheduler.Backoff(); wait > 0 {
		return nil, wait
	}
	l := &look{tree: db.tree.Ref(), ticket: db.crew.Ticket(), wait: db.untilCalm()}
	if l.Calm = l.wait <= 0; l.Calm {
		l.wait = worker.Forever
	}
	l.Horizon, l.Busy = *db.horizon(l.tree.FlushedSeq, l.tree.Deleted), db.busyRuns()
	l.Burst = db.totals.flushBytes.Load() - db.settledBytes
	if l.Calm && len(db.jobs) == 0 && db.reserved == 0 {
		db.settledBytes += l.Burst // this look spends the burst, or has no use for it
		// A flush goes on after its memtable has left the list, to discard the log.
		l.idle = len(db.memtables) == 1 && !db.flushing && !db.loading
	}
	return l, 0
}

// busyRuns returns a test for the runs that no new job may have now. The caller
// holds db.mu.
func (db *DB) busyRuns() func(run uint64) bool {
	jobs, reserved := slices.Clone(db.jobs), db.reserved
	return func(run uint64) bool {
		return run <= reserved || slices.ContainsFunc(jobs, func(job *compactor.Job) bool { return slices.Contains(job.Runs, run) })
	}
}

// act does what a look has led to, and reports whether to look again at once.
func (db *DB) act(l *look, job *compactor.Job, err error) bool {
	db.mu.Lock()
	defer db.mu.Unlock()
	switch {
	case err != nil:
		db.finished(db.scheduler, "compaction", l.ticket, err)
	case job == nil && l.idle:
		db.idleTicket = l.ticket
		db.changed.Broadcast()
	case job != nil && !db.isReserved(job):
		if l.Calm && len(db.jobs) == 0 {
			job.Threads = maxJobs()
		}
		db.launch(job, l.ticket)
	}
	return job != nil
}

// isReserved reports whether Compact wants any run of a job. The caller holds db.mu.
func (db *DB) isReserved(job *compactor.Job) bool { return job.Runs[len(job.Runs)-1] <= db.reserved }

// launch runs a job in the background. The caller holds db.mu.
func (db *DB) launch(job *compactor.Job, ticket worker.Ticket) {
	db.jobs = append(db.jobs, job)
	db.calls.Go(func() {
		err := db.runJob(db.ctx, job, db.isReserved)
		db.mu.Lock()
		defer db.mu.Unlock()
		db.jobs = slices.DeleteFunc(db.jobs, func(other *compactor.Job) bool { return other == job })
		db.finished(db.scheduler, "compaction", ticket, err)
	})
}

// untilStale returns when to look for expired tables again. Clocks can be set,
// so it never trusts one for long.
func untilStale(t *tree.Tree, now int64) time.Duration {
	wait := worker.Forever
	for _, table := range t.Tables() {
		for _, at := range []int64{table.FirstExpiry, table.StaleAt} {
			if at > now {
				wait = min(wait, max(time.Duration(at-now), 10*time.Millisecond), 5*time.Second)
			}
		}
	}
	return wait
}

// runJob takes a job through its steps. It ends early if yield, which is called
// under db.mu before each, says so.
func (db *DB) runJob(ctx context.Context, job *compactor.Job, yield func(*compactor.Job) bool) error {
	start := time.Now()
	var steps int
	var written int64
	for ; ; steps++ {
		size, done, err := db.step(ctx, job, yield)
		if err != nil {
			return err
		}
		if written += size; done {
			break
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	if steps > 0 {
		db.totals.compactions.Add(1)
		db.opts.Logger.Info("compaction", "reason", job.Reason, "runs", len(job.Runs), "bytes", written, "duration", time.Since(start))
	}
	return nil
}

func (db *DB) step(ctx context.Context, job *compactor.Job, yield func(*compactor.Job) bool) (written int64, done bool, err error) {
	db.emptyTrash() // the room that the last step has freed
	db.mu.Lock()
	t, done := db.tree.Ref(), yield(job)
	db.mu.Unlock()
	defer t.Unref()
	if done {
		return 0, true, nil
	}
	h := db.horizon(t.FlushedSeq, t.Deleted)
	h.Now = db.now()
	edit, err := db.compactor.Step(ctx, job, t, h, func() int64 { return db.room().forMerges() })
	if edit == nil {
		return 0, true, err
	}
	defer edit.Release()
	_, written = edit.NewFiles()
	db.totals.compactionBytes.Add(written)
	return written, false, db.install(change{Edit: edit})
}
