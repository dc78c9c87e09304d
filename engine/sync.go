package engine

import (
	"cmp"
	"context"
	"errors"

	"github.com/tamisdb/tamis/internal/store/wal"
)

// Sync makes every write so far survive power loss, whatever the Durability.
// Concurrent calls share one sync, and writes go on during it.
func (db *DB) Sync() error {
	if err := db.begin(); err != nil {
		return err
	}
	defer db.calls.Done()
	r := db.newRequest()
	defer r.free()
	db.syncs.Do(r)
	return cmp.Or(r.err, db.lostWrites())
}

func (db *DB) syncGroup(group []*request) {
	logs, seq, err := db.startSync()
	if len(logs) > 0 {
		err = db.finishSync(seq, db.syncLogs(logs))
	}
	fail(group, err)
}

// startSync returns the logs, if any, whose sync makes the writes up to seq durable.
func (db *DB) startSync() (logs []*wal.Writer, seq uint64, err error) {
	w := &db.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	switch err := db.writable(); {
	case err != nil:
		return nil, 0, err
	case w.failure != nil:
		return nil, 0, db.flushAll(context.Background())
	case db.opts.Durability == Synced || db.opts.InMemory || w.syncedSeq == w.seq:
		return nil, 0, db.checkDirectory()
	}
	w.padding = true
	if err := db.flushLog(); err != nil {
		return nil, 0, err
	}
	return db.liveLogs(), w.seq, nil
}

func (db *DB) finishSync(seq uint64, err error) error {
	w := &db.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		failure := db.logFailed(err)
		// If it was a flush that met the error, the device may be well again by now.
		if errors.Is(err, wal.ErrFailedBefore) && db.writable() == nil {
			return db.flushAll(context.Background())
		}
		return failure
	}
	if w.syncedSeq = seq; w.failure != nil {
		return nil // a later write has failed
	}
	return db.logFailed(w.memtable.log.MarkSynced(seq))
}
