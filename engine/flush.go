package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// Flush writes the memtables to tables, and returns when that is durable.
func (db *DB) Flush() error {
	w := &db.writer
	w.mu.Lock()
	err := db.writable()
	if err == nil && w.failure != nil {
		err = db.flushAll()
	} else if err == nil && w.memtable.used {
		err = db.seal(0)
	}
	seq := w.seq
	w.mu.Unlock()
	if err != nil {
		return err
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.await(context.Background(), func() bool { return db.tree.FlushedSeq >= seq }, &db.flusher)
}

// flushIfDue is the flusher's work: see worker.run.
func (db *DB) flushIfDue() time.Duration {
	db.mu.Lock()
	defer db.mu.Unlock()
	for len(db.memtables) > 1 && !db.closing {
		if wait := db.flusher.backoff(); wait > 0 {
			return wait
		}
		ticket := db.nextTicket()
		db.flushing = true
		db.mu.Unlock()
		err := db.flushOldest(1, 1) // its log gives way to a spare one
		db.mu.Lock()
		db.flushing = false
		db.finished(&db.flusher, "flush", ticket, err)
	}
	return forever
}

// flushOldest writes the oldest memtable as a run. In the same change to the
// manifest it retires the oldest logs, and adds spare ones.
func (db *DB) flushOldest(retire, spares int) error {
	start := time.Now()
	db.mu.Lock()
	m, t := db.memtables[len(db.memtables)-1], db.tree.Ref()
	h := db.horizon(m.Published(), m.Deleted(m.Published()))
	db.mu.Unlock()
	defer t.Unref()

	h.Now = db.now()
	edit, err := db.compactor.Flush(t, m.Table, &h)
	if err != nil {
		return err
	}
	defer edit.Release()
	logs, err := db.createLogs(spares)
	if err == nil {
		err = db.install(change{Edit: edit, retireLogs: retire, newLogs: logs, installed: func() {
			db.memtables = slices.Delete(db.memtables, len(db.memtables)-1, len(db.memtables))
			db.spareLogs = append(db.spareLogs, logs...)
			// Now, so that a caller whom this wakes finds the flush counted, and
			// can reuse the memory.
			if size := createdBytes(edit); m.Published() > t.FlushedSeq {
				db.totals.flushes.Add(1)
				db.totals.flushBytes.Add(size)
				db.opts.Logger.Info("flush", "keys", m.Len(), "tables", len(edit.Created), "bytes", size, "duration", time.Since(start))
			}
			m.unref(db)
		}})
	}
	if err != nil {
		db.discardLogs(logs)
		return err
	}
	if m.log != nil {
		db.discardLogs([]*wal.Writer{m.log})
	}
	return nil
}

func (db *DB) createLogs(count int) (logs []*wal.Writer, err error) {
	for range count {
		number, path := db.files.NewPath(manifest.LogExt)
		log, err := wal.Create(db.opts.fs, path, number)
		if err != nil {
			return logs, err
		}
		logs = append(logs, log)
	}
	return logs, nil
}

func (db *DB) logPath(log *wal.Writer) string {
	return manifest.Path(db.files.Dir, log.Number, manifest.LogExt)
}

func (db *DB) discardLogs(logs []*wal.Writer) {
	for _, log := range logs {
		_ = log.Close() // nothing in it is needed
		db.files.Discard(db.logPath(log))
	}
}

// flushForClose leaves a store of tables alone. Failing that, it syncs the logs.
// The caller holds writer.mu, and background work has stopped.
func (db *DB) flushForClose() error {
	w := &db.writer
	if w.timer != nil {
		w.timer.Stop()
	}
	for len(db.memtables) > 0 {
		retire := 1
		if len(db.memtables) == 1 {
			retire += len(db.spareLogs)
		}
		err := db.flushOldest(retire, 0)
		if err == nil {
			continue
		}
		if w.failure == nil && db.syncLogs() == nil {
			return fmt.Errorf("flushing at close (the writes are safe in the log): %w", err)
		}
		return errors.Join(fmt.Errorf("flushing at close: %w", err), w.failure)
	}
	db.discardLogs(db.spareLogs)
	db.spareLogs = nil
	return nil
}
