package engine

import (
	"fmt"
	"time"
)

const (
	// A Buffered store writes its log when either is reached. At this size one
	// small put in several thousand pays for the system call.
	logBufferBytes = 1 << 20
	logBufferTime  = 100 * time.Millisecond
)

// writeLog does what the store's durability asks for at the end of a commit.
func (db *DB) writeLog() error {
	w := &db.writer
	switch log := w.memtable.log; {
	case db.opts.Durability == Synced:
		if err := log.Pad(); err != nil {
			return db.logFailed(err)
		}
		return db.syncLogs()
	case db.opts.Durability == Written || log.Buffered() >= logBufferBytes:
		return db.flushLog()
	case !w.timerSet:
		w.timerSet = true
		w.timer = time.AfterFunc(logBufferTime, db.flushLogLate)
	}
	return nil
}

func (db *DB) flushLogLate() {
	w := &db.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timerSet = false
	if w.failure != nil || db.view.Load() == nil {
		return
	}
	if err := db.flushLog(); err != nil {
		// No caller is there to be told. If this fails too, the next write is.
		_ = db.seal(0)
	}
}

// flushLog hands the buffered writes to the operating system.
func (db *DB) flushLog() error {
	w := &db.writer
	size := w.memtable.log.Buffered()
	if size == 0 {
		return nil
	}
	db.totals.logBytes.Add(int64(size))
	err := w.memtable.log.Flush(w.durable)
	w.durable = false
	return db.logFailed(err)
}

// syncLogs makes every write so far durable.
func (db *DB) syncLogs() error {
	w := &db.writer
	if err := db.flushLog(); err != nil {
		return err
	}
	for _, log := range w.unsynced {
		if err := log.Sync(); err != nil {
			return db.logFailed(err)
		}
	}
	if err := w.memtable.log.Sync(); err != nil {
		return db.logFailed(err)
	}
	w.durable, w.unsynced = true, nil
	return nil
}

func (db *DB) logFailed(err error) error {
	if err == nil {
		return nil
	}
	db.writer.failure, db.writer.memtable.used = fmt.Errorf("writing the log: %w", err), true
	db.reportError("log", err)
	return db.writer.failure
}

// Sync makes every write so far survive power loss, whatever the Durability.
func (db *DB) Sync() error {
	w := &db.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := db.writable(); err != nil {
		return err
	}
	if w.failure != nil {
		return db.makeRoom(0)
	}
	if db.opts.Durability == Synced || w.syncedSeq == w.seq {
		return nil
	}
	if err := db.syncLogs(); err != nil {
		return err
	}
	// An empty frame records that all before it is durable, so that recovery
	// takes damage there for what it is, and not for a torn tail.
	w.memtable.log.Add(w.seq+1, nil)
	w.memtable.used, w.syncedSeq = true, w.seq
	return db.flushLog()
}
