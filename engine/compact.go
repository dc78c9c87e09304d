package engine

import (
	"context"
	"runtime"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/compaction"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Compact flushes, and then rewrites the keys in [start, end) into the oldest
// run, without dead data and with the current filter settings. Nil bounds are
// unbounded. If ctx ends first, the part that was done stays.
func (db *DB) Compact(ctx context.Context, start, end []byte) error {
	span, err := checkSpan(start, end)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := db.begin(); err != nil {
		return err
	}
	defer db.calls.Done()
	if err := db.Flush(); err != nil {
		return err
	}
	db.mu.Lock()
	db.manual++
	err = db.await(ctx, func() bool { return db.jobs == 0 })
	db.manual--
	db.scheduler.poke()
	if err != nil {
		db.mu.Unlock()
		return err
	}
	job := compaction.Full(db.tree, span.Clone())
	job.Threads = maxJobs()
	db.claim(job)
	db.settledBytes = db.totals.flushBytes.Load()
	db.mu.Unlock()

	ctx, unlink := db.linkContext(ctx)
	defer unlink()
	err = db.runJob(ctx, job)
	db.emptyTrash()

	db.mu.Lock()
	defer db.mu.Unlock()
	db.unclaim(job)
	return err
}

func (db *DB) claim(job *compaction.Job) {
	db.jobs++
	db.busyRuns = append(db.busyRuns, job.Runs...)
}

func (db *DB) unclaim(job *compaction.Job) {
	db.jobs--
	db.busyRuns = slices.DeleteFunc(db.busyRuns, func(id uint64) bool { return slices.Contains(job.Runs, id) })
	db.changed.Broadcast()
	db.scheduler.poke()
}

// There are always two jobs at least, so that a long merge of old runs does not
// keep new ones waiting.
func maxJobs() int { return min(max(runtime.GOMAXPROCS(0)/2, 2), 4) }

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

// schedule is the scheduler's work: see worker.run.
func (db *DB) schedule() time.Duration {
	for {
		db.emptyTrash()
		if wait, started := db.startJob(); !started {
			return wait
		}
	}
}

// startJob starts the most pressing job, or says when to look again.
func (db *DB) startJob() (wait time.Duration, started bool) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.closing || db.manual > 0 || db.jobs >= maxJobs() {
		return forever, false
	}
	if wait := db.scheduler.backoff(); wait > 0 {
		return wait, false
	}
	t, ticket, untilCalm := db.tree.Ref(), db.nextTicket(), db.untilCalm()
	s := compaction.Situation{Horizon: db.horizon(t.FlushedSeq, t.Deleted), Busy: slices.Clone(db.busyRuns), Calm: untilCalm <= 0}
	s.Burst = db.totals.flushBytes.Load() - db.settledBytes
	alone := s.Calm && db.jobs == 0
	if alone {
		db.settledBytes += s.Burst // this pick spends the burst, or has no use for it
	}
	// A flush goes on after its memtable has left the list, to discard the log.
	idle := alone && len(db.memtables) == 1 && !db.flushing

	db.mu.Unlock() // picking may read indexes
	s.Now = db.now()
	job, err := db.compactor.Pick(t, &s)
	wait = untilStale(t, s.Now)
	t.Unref()
	if job == nil && idle {
		db.emptyTrash()
	}
	db.mu.Lock()

	switch {
	case err != nil:
		db.finished(&db.scheduler, "compaction", ticket, err)
	case job == nil && idle:
		db.idleTicket = ticket
		db.changed.Broadcast()
	case job == nil && !s.Calm:
		wait = min(wait, untilCalm)
	case job != nil && db.canClaim(job): // if not, Compact came first, and will poke
		if s.Calm && db.jobs == 0 {
			job.Threads = maxJobs()
		}
		db.launch(job, ticket)
		return 0, true
	}
	return wait, false
}

func (db *DB) canClaim(job *compaction.Job) bool {
	return db.manual == 0 && !slices.ContainsFunc(job.Runs, func(id uint64) bool { return slices.Contains(db.busyRuns, id) })
}

// launch runs a job in the background. The caller holds db.mu.
func (db *DB) launch(job *compaction.Job, ticket uint64) {
	db.claim(job)
	db.calls.Go(func() {
		err := db.runJob(db.ctx, job)
		db.mu.Lock()
		defer db.mu.Unlock()
		db.unclaim(job)
		db.finished(&db.scheduler, "compaction", ticket, err)
	})
}

// untilStale returns when to look for expired tables again. Clocks can be set,
// so it never trusts one for long.
func untilStale(t *tree.Tree, now int64) time.Duration {
	wait := forever
	for _, table := range t.Tables() {
		if table.StaleAt > now {
			wait = min(wait, max(time.Duration(table.StaleAt-now), 10*time.Millisecond), 5*time.Second)
		}
	}
	return wait
}

// runJob takes a claimed job through its steps.
func (db *DB) runJob(ctx context.Context, job *compaction.Job) error {
	start := time.Now()
	var steps int
	var written int64
	for ; ; steps++ {
		size, done, err := db.step(ctx, job)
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

func (db *DB) step(ctx context.Context, job *compaction.Job) (written int64, done bool, err error) {
	db.mu.Lock()
	t := db.tree.Ref()
	h := db.horizon(t.FlushedSeq, t.Deleted)
	db.mu.Unlock()
	defer t.Unref()

	h.Now = db.now()
	edit, err := db.compactor.Step(ctx, job, t, &h)
	if edit == nil {
		return 0, true, err
	}
	defer edit.Release()
	written = createdBytes(edit)
	db.totals.compactionBytes.Add(written)
	return written, false, db.install(change{Edit: edit})
}
