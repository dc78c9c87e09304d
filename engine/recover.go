package engine

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/memtable"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// recover loads the store that state describes. It reads and checks everything
// before it writes anything.
func (db *DB) recover(state *manifest.State) error {
	restored, opened, err := db.files.Restore(state)
	defer opened.Release()
	if err != nil {
		return err
	}
	if err := restored.LoadFilters(db.tree, db.compactor.Filters); err != nil {
		return err
	}
	restored.Finish(db.opts.MemtableBytes)
	db.tree, db.logs = restored, state.Logs

	if err := db.replayLogs(state); err != nil || db.opts.ReadOnly {
		return err
	}
	leftovers, err := db.findLeftovers(state)
	if err != nil {
		return err
	}
	// The replayed writes go into a table, so that no log is ever appended to
	// after a torn tail.
	if err := db.flushOldest(len(state.Logs), maxMemtables); err != nil {
		db.emptyTrash()
		return err
	}
	for _, path := range leftovers {
		db.files.Discard(path)
	}
	db.emptyTrash()
	db.writer.seq, db.writer.durable = db.tree.FlushedSeq, true
	return db.addMemtable(0)
}

// replayLogs puts the writes in the logs into one memtable.
func (db *DB) replayLogs(state *manifest.State) error {
	logs, err := readLogs(db.opts.fs, db.files.Dir, state)
	if err != nil {
		return err
	}
	var footprint int64
	torn, err := wal.Replay(logs, state.FlushedSeq+1, func(e *entry.Entry) { footprint += memtable.Footprint(e) })
	if err != nil {
		return err
	}
	if torn != nil {
		db.opts.Logger.Warn("dropping the torn tail of the log", "file", torn.File, "offset", torn.Offset)
	}
	m, err := db.newMemtable(memtable.MemoryFor(footprint), state.FlushedSeq)
	if err != nil {
		return err
	}
	db.memtables = []*loggedMemtable{m}
	_, err = wal.Replay(logs, state.FlushedSeq+1, func(e *entry.Entry) {
		m.Add(e, db.hasher.Sum64(e.Key))
		m.Publish(e.Seq)
	})
	return err
}

func readLogs(fsys vfs.FS, dir string, state *manifest.State) ([]wal.Log, error) {
	var logs []wal.Log
	for _, number := range state.Logs {
		log, err := readLog(fsys, dir, number)
		if err != nil {
			return nil, err
		}
		logs = append(logs, log)
	}
	return logs, nil
}

func readLog(fsys vfs.FS, dir string, number uint64) (log wal.Log, err error) {
	log = wal.Log{Path: manifest.Path(dir, number, manifest.LogExt), Number: number}
	if log.Data, err = vfs.ReadFile(fsys, log.Path); errors.Is(err, fs.ErrNotExist) {
		err = fault.Corrupt(log.Path, 0, "the file is missing")
	}
	return log, err
}

// findLeftovers returns the files that can go once the logs are in a table: the
// logs, and the tables that a crash caught before the manifest named them or
// before they were deleted. It also moves the next file number past them.
func (db *DB) findLeftovers(state *manifest.State) ([]string, error) {
	names, err := db.opts.fs.List(db.files.Dir)
	if err != nil {
		return nil, err
	}
	live := map[uint64]bool{}
	for _, table := range db.tree.Tables() {
		live[table.Number] = true
	}
	var leftovers []string
	next := state.NextFile
	for _, name := range names {
		if number, ext := manifest.ParseName(name); ext != "" && !live[number] {
			leftovers, next = append(leftovers, filepath.Join(db.files.Dir, name)), max(next, number+1)
		}
	}
	db.files.Next.Store(next)
	return leftovers, nil
}
