package engine

import (
	"errors"
	"fmt"
)

// Close makes every write durable, stops background work and unlocks the
// directory. Calls in progress finish or fail with ErrClosed, as later ones do,
// also on open iterators and snapshots. The store is closed even if Close fails.
// A second Close waits for the first, and returns ErrClosed.
func (db *DB) Close() error {
	db.mu.Lock()
	if db.closing {
		db.mu.Unlock()
		<-db.closed
		return errStoreClosed
	}
	defer close(db.closed)
	db.closing = true
	db.view.Swap(nil).retire()
	db.stop(errStoreClosed)
	db.changed.Broadcast()
	db.mu.Unlock()
	db.calls.Wait()

	db.writer.mu.Lock()
	defer db.writer.mu.Unlock()
	if db.writer.timer != nil {
		db.writer.timer.Stop()
	}
	var err error
	if !db.opts.ReadOnly && !db.opts.InMemory {
		err = db.flushForClose()
		db.emptyTrash()
	}
	return errors.Join(err, db.lostWrites(), db.release())
}

// flushForClose leaves a store without logs. Failing that, it syncs them. The
// caller holds writer.mu, and background work has stopped.
func (db *DB) flushForClose() error {
	for len(db.memtables) > 0 {
		retire := 1
		if len(db.memtables) == 1 {
			retire += len(db.spareLogs)
		}
		err := db.flushOldest(retire, 0)
		if err == nil {
			continue
		}
		if db.writer.failure == nil && db.flushLog() == nil && db.logFailed(db.syncLogs(db.liveLogs())) == nil {
			return fmt.Errorf("flushing at close (the writes are safe in the log): %w", err)
		}
		return errors.Join(fmt.Errorf("flushing at close: %w", err), db.writer.failure)
	}
	db.discardLogs(db.spareLogs)
	db.spareLogs = nil
	return nil
}

// release lets go of everything that Open took. Memory that an open iterator
// still uses is freed when that is closed.
func (db *DB) release() error {
	db.files.Disown()
	for _, log := range append(db.liveLogs(), db.spareLogs...) {
		_ = log.Close() // it is flushed, synced, or already reported
	}
	for _, m := range db.memtables {
		m.unref(db)
	}
	db.tree.Unref()
	db.files.Pool.Close()
	db.unhold()
	return db.dirLock.Close()
}

func (db *DB) unhold() {
	if db.holders.Add(-1) == 0 {
		db.files.Cache.Free()
		db.freeArenas()
	}
}
