package engine

import (
	"context"
	"slices"

	"github.com/tamisdb/tamis/internal/store/compactor"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Compact flushes, and then rewrites the keys in [start, end) into the oldest
// run, without dead data and with the current settings. Nil bounds are unbounded.
// Other merges go on meanwhile. If ctx ends first, the part that was done stays.
func (db *DB) Compact(ctx context.Context, start, end []byte) error {
	span, err := checkSpan(start, end)
	if err != nil {
		return err
	}
	ctx, done, err := db.beginWith(ctx)
	if err != nil {
		return err
	}
	defer done()
	if err := db.flush(ctx); err != nil {
		return err
	}
	db.mu.Lock()
	needed := len(db.runsFrom(span)) > 0
	db.mu.Unlock()
	if !needed {
		return nil
	}
	select {
	case db.manual <- struct{}{}:
		defer func() { <-db.manual }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer db.unreserve()
	job, err := db.reserve(ctx, span.Clone())
	for job != nil && err == nil {
		job.Threads = maxJobs()
		err = db.runJob(ctx, job, func(*compactor.Job) bool { return false })
		// Value files hold the keys of every range, so only the whole is worth it.
		if job = nil; len(start) == 0 && end == nil {
			job = db.nextCollection()
		}
	}
	db.emptyTrash()
	return err
}

// runsFrom returns the newest run that has a table in span, and all older ones. The
// caller holds db.mu.
func (db *DB) runsFrom(span entry.Span) []tree.Run {
	runs := db.tree.Runs
	for len(runs) > 0 && len(runs[0].Overlapping(span)) == 0 {
		runs = runs[1:]
	}
	return runs
}

// reserve takes the runs that hold span away from the scheduler, and returns the job
// for them, or nil. A job that has one of them ends after its current step. Newer
// runs have higher IDs, and so stay free.
func (db *DB) reserve(ctx context.Context, span entry.Span) (*compactor.Job, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	// Reserved runs stay until the end, and must leave room for those that writers add.
	// A store that comes to rest with more has no room on its volume to merge them.
	ticket := db.crew.Ticket()
	ready := func() bool { return len(db.tree.Runs) < slowRuns || db.idleTicket > ticket }
	if err := db.crew.Await(ctx, ready, db.scheduler); err != nil {
		return nil, err
	}
	runs := db.runsFrom(span)
	if len(runs) == 0 {
		return nil, nil
	}
	db.reserved, db.settledBytes = runs[0].ID, db.totals.flushBytes.Load()
	if err := db.crew.Await(ctx, func() bool { return !slices.ContainsFunc(db.jobs, db.isReserved) }); err != nil {
		return nil, err
	}
	return compactor.Manual(slices.DeleteFunc(slices.Clone(db.tree.Runs), func(run tree.Run) bool { return run.ID > db.reserved }), span), nil
}

func (db *DB) nextCollection() *compactor.Job {
	free := db.room().forMerges()
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.compactor.Collect(db.tree, free, func(run uint64) bool { return run > db.reserved })
}

func (db *DB) unreserve() {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.reserved = 0
	db.scheduler.Poke()
}
