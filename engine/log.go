package engine

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/wal"
)

const (
	// A Buffered store writes its log when either is reached. At this size one
	// small put in several thousand pays for the system call.
	logBufferBytes = 1 << 20
	logBufferTime  = 100 * time.Millisecond

	// Looking at the directory costs half as much as an unsynced write.
	directoryInterval = 100 * time.Microsecond
)

// frameIsFull reports whether the log's buffer must be written before ops join it. A
// frame's length has 32 bits. And the small writes that a Buffered store has saved up
// would follow a large value into its file, and be garbage there.
func (db *DB) frameIsFull(ops *operations) bool {
	size, _ := db.writer.memtable.log.Buffered()
	return size > 0 && (size >= MaxBatchBytes/2 || (ops.hasLarge && db.opts.Durability == Buffered))
}

func (db *DB) flushLogFor(ops *operations) error {
	if db.frameIsFull(ops) {
		return db.flushLog()
	}
	return nil
}

// writeLog does what the store's durability asks for at the end of a commit. A large
// value is always written, since readers will look for it in its file.
func (db *DB) writeLog() error {
	w, log := &db.writer, db.writer.memtable.log
	switch size, large := log.Buffered(); {
	case db.opts.Durability == Synced:
		if err := db.flushLog(); err != nil {
			return err
		}
		return db.logFailed(db.syncLogs([]*wal.Writer{log}))
	case db.opts.Durability == Written || large || size >= logBufferBytes:
		if err := db.flushLog(); err != nil {
			return err
		}
		if now := time.Since(processStart); now-w.checked >= directoryInterval {
			w.checked = now
			return db.logFailed(db.checkDirectory())
		}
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
	if db.view.Load() == nil {
		return
	}
	_ = db.checkDirectory() // the next write reports it
	if (w.failure != nil || db.flushLog() != nil) && w.memtable.used {
		// The writes that were buffered are only in the memtable. No caller is there
		// to be told. If this fails too, the next write is.
		_ = db.seal(context.Background(), 0)
	}
}

// flushLog hands the buffered writes to the operating system.
func (db *DB) flushLog() error {
	log, synced := db.writer.memtable.log, db.opts.Durability == Synced
	size, _ := log.Buffered()
	if size == 0 {
		return nil
	}
	db.totals.logBytes.Add(int64(size))
	if synced || db.writer.padding {
		if err := log.Pad(); err != nil {
			return db.logFailed(err)
		}
	}
	return db.logFailed(log.Flush(synced))
}

// liveLogs returns the logs of the memtables, oldest first.
func (db *DB) liveLogs() (logs []*wal.Writer) {
	db.mu.Lock()
	defer db.mu.Unlock()
	for _, m := range slices.Backward(db.memtables) {
		if m.log != nil {
			logs = append(logs, m.log)
		}
	}
	return logs
}

// syncLogs makes durable what has been written to logs. It needs no lock.
func (db *DB) syncLogs(logs []*wal.Writer) error {
	for _, log := range logs {
		if err := log.Sync(); err != nil {
			return err
		}
	}
	return db.checkDirectory()
}

// logFailed records an error of a log. The caller holds writer.mu.
func (db *DB) logFailed(err error) error {
	if err == nil {
		return nil
	}
	db.writer.failure, db.writer.memtable.used = fmt.Errorf("writing the log: %w", err), true
	db.reportError("log", err)
	return db.writer.failure
}
