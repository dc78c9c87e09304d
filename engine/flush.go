package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/wal"
	"github.com/tamisdb/tamis/internal/store/worker"
)

// Flush writes the memtables to tables, and returns when that is durable.
func (db *DB) Flush() error { return cmp.Or(db.flush(context.Background()), db.lostWrites()) }

// lostWrites returns an error if large values were gone when a flush came to copy them
// out of a file whose sync had failed. No call can then promise that all writes are
// durable. It lasts until Close, since whose writes they were is not known.
func (db *DB) lostWrites() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.lost
}

func (db *DB) flush(ctx context.Context) error {
	w := &db.writer
	if err := w.lock(ctx); err != nil {
		return err
	}
	err := db.writable()
	if err == nil {
		err = db.checkDirectory()
	}
	if err == nil && w.failure != nil {
		err = db.flushAll(ctx)
	} else if err == nil && w.memtable.used {
		err = db.seal(ctx, 0)
	}
	seq := w.seq
	w.mu.Unlock()
	if err != nil {
		return err
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.crew.Await(ctx, func() bool { return db.tree.FlushedSeq >= seq }, db.flusher)
}

// flushIfDue is a worker's work.
func (db *DB) flushIfDue() time.Duration {
	db.mu.Lock()
	defer db.mu.Unlock()
	for len(db.memtables) > 1 && !db.closing {
		if wait := db.flusher.Backoff(); wait > 0 {
			return wait
		}
		ticket := db.crew.Ticket()
		db.flushing = true
		db.mu.Unlock()
		err := db.flushOldest(1, 1) // its log gives way to a spare one
		db.mu.Lock()
		db.flushing = false
		db.finished(db.flusher, "flush", ticket, err)
	}
	return worker.Forever
}

// flushOldest writes the oldest memtable as a run. In the same change to the
// manifest it retires the oldest logs, and adds spare ones.
func (db *DB) flushOldest(retire, spares int) error {
	start := time.Now()
	db.mu.Lock()
	m, t := db.memtables[len(db.memtables)-1], db.tree.Ref()
	db.mu.Unlock()
	defer t.Unref()

	seq := m.Published()
	h := db.horizon(seq, rangedel.Stack{}.With(m.Deleted(seq)))
	h.Now = db.now()
	edit, err := db.compactor.Flush(t, m.Writes, h, m.unsyncedValues())
	if err != nil {
		return err
	}
	defer edit.Release()
	if m.log != nil { // Windows cannot delete its value file before the log is closed
		defer db.files.OpenValues(m.log.Number).Unref()
	}
	logs, err := db.createLogs(spares)
	if err == nil {
		err = db.install(change{Edit: edit, retireLogs: retire, newLogs: logs, installed: func() {
			db.memtables = slices.Delete(db.memtables, len(db.memtables)-1, len(db.memtables))
			db.spareLogs = append(db.spareLogs, logs...)
			if m.log != nil && m.values[0].Damaged.Load() {
				db.lost = fault.Corrupt(m.values[0].Path, 0, "large values were lost when a sync of the file failed; write them again, and reopen the store")
			}
			// Now, so that a caller whom this wakes finds the flush counted, and
			// can reuse the memory.
			if _, size := edit.NewFiles(); seq > t.FlushedSeq {
				db.totals.flushes.Add(1)
				db.totals.flushBytes.Add(size)
				db.opts.Logger.Info("flush", "keys", m.Keys.Len(), "tables", len(edit.Created), "bytes", size, "duration", time.Since(start))
			}
			m.unref(db)
		}})
	}
	if err != nil {
		db.discardLogs(logs)
		return err
	}
	if m.log != nil {
		_ = m.log.Close() // nothing in it is needed, apart from values that are synced
		db.files.Discard(db.logPaths(m.log.Number)[0])
	}
	return nil
}

// unsyncedValues makes the memtable's value file durable, so that tables can point
// into it. It returns the files that cannot be trusted so: one whose sync failed, and
// those that an earlier process left.
func (m *loggedMemtable) unsyncedValues() []*tree.ValueFile {
	if m.log == nil {
		return m.values
	}
	m.values[0].SetSize(m.log.ValueBytes())
	if m.log.SyncValues() != nil {
		return m.values
	}
	return nil
}

func (db *DB) createLogs(count int) (logs []*wal.Writer, err error) {
	for range count {
		number, _ := db.files.NewPath(manifest.LogExt)
		paths := db.logPaths(number)
		log, err := wal.Create(db.opts.fs, paths[0], paths[1], number)
		if err != nil {
			db.files.Discard(paths...)
			return logs, err
		}
		logs = append(logs, log)
	}
	return logs, nil
}

// logPaths returns the two files of a log, that of small writes first.
func (db *DB) logPaths(number uint64) []string {
	return []string{manifest.Path(db.files.Dir, number, manifest.LogExt), manifest.Path(db.files.Dir, number, manifest.ValuesExt)}
}

// discardLogs deletes logs that were never used.
func (db *DB) discardLogs(logs []*wal.Writer) {
	for _, log := range logs {
		_ = log.Close() // there is nothing in it
		db.files.Discard(db.logPaths(log.Number)...)
	}
}
