package engine

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/entry"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/manifest"
	"github.com/tamisdb/tamis/internal/vfs"
	"github.com/tamisdb/tamis/internal/wal"
	"github.com/tamisdb/tamis/memtable"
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
	restored.Seal(db.opts.MemtableBytes)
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
	if err := wal.Replay(logs, state.FlushedSeq+1, func(e *entry.Entry) { footprint += memtable.Footprint(e) }); err != nil {
		return err
	}
	m, err := db.newMemory(memtable.MemoryFor(footprint), state.FlushedSeq)
	if err != nil {
		return err
	}
	db.memtables = []*memory{m}
	return wal.Replay(logs, state.FlushedSeq+1, func(e *entry.Entry) {
		m.Add(e, db.hasher.Sum64(e.Key))
		m.Publish(e.Seq)
	})
}

func readLogs(fsys vfs.FS, dir string, state *manifest.State) ([]wal.Log, error) {
	var logs []wal.Log
	for _, number := range state.Logs {
		path := manifest.Path(dir, number, manifest.LogExt)
		data, err := vfs.ReadFile(fsys, path)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fault.Corrupt(path, 0, "the file is missing")
		} else if err != nil {
			return nil, err
		}
		logs = append(logs, wal.Log{Path: path, Number: number, Data: data})
	}
	return logs, nil
}

// findLeftovers returns the tables and logs that the manifest does not name: a
// crash came before it named them, or before they were deleted. It also moves
// the next file number past them.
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
		if number, ext := manifest.ParseName(name); ext != "" && !live[number] && !slices.Contains(state.Logs, number) {
			leftovers, next = append(leftovers, filepath.Join(db.files.Dir, name)), max(next, number+1)
		}
	}
	db.files.Next.Store(next)
	return leftovers, nil
}
