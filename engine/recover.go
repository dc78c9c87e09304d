package engine

import (
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/backup"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/wal"
	"github.com/tamisdb/tamis/memtable"
)

// recover loads the store that state describes. It reads and checks the logs, and
// that the tables are there, before it writes anything.
func (db *DB) recover(state *manifest.State) error {
	names, err := db.opts.fs.List(db.files.Dir)
	if err != nil {
		return err
	}
	if err := checkTablesExist(db.files.Dir, state, names); err != nil {
		return err
	}
	if err := db.load(state); err != nil || db.opts.ReadOnly {
		return err
	}
	// New files are numbered past any that a crash has left.
	db.files.Next.Store(state.NextFile)
	for _, name := range names {
		if number, ext := manifest.ParseName(name); ext != "" {
			db.files.Next.Store(max(db.files.Next.Load(), number+1))
		}
	}
	// They go first, since on a full volume the flush needs their room.
	db.discardLeftovers(names)
	// The replayed writes go into a table, so that no log is ever appended to
	// after a torn tail.
	if err := db.flushOldest(len(state.Logs), maxMemtables); err != nil {
		db.emptyTrash()
		return err
	}
	if len(state.Logs) > 0 {
		db.discardLeftovers(names) // now the old logs
	}
	db.writer.seq = db.tree.FlushedSeq
	return db.addMemtable(0)
}

func checkTablesExist(dir string, state *manifest.State, sortedNames []string) error {
	for _, run := range state.Runs {
		for _, table := range run {
			if _, found := slices.BinarySearch(sortedNames, manifest.Path("", table.Number, manifest.TableExt)); !found {
				return fault.Corrupt(manifest.Path(dir, table.Number, manifest.TableExt), 0, "the file is missing")
			}
		}
	}
	return nil
}

// load gives the store the tree of a manifest, and one memtable with the writes in its logs.
func (db *DB) load(state *manifest.State) error {
	restored, err := db.restoreTree(state, db.settings)
	if err != nil {
		return err
	}
	db.tree, db.logs = restored, state.Logs

	logs := wal.Files(db.files.Dir, state)
	for i := range logs {
		if err := logs[i].Read(db.opts.fs); err != nil {
			return err
		}
	}
	var footprint int64
	torn, err := wal.Replay(logs, state.FlushedSeq+1, func(e *entry.Entry) { footprint += recent.Footprint(e) })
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
	for _, log := range logs {
		if log.Values {
			file := db.files.OpenValues(log.Number)
			file.SetSize(int64(len(log.Data)))
			m.values = append(m.values, file)
		}
	}
	_, err = wal.Replay(logs, state.FlushedSeq+1, func(e *entry.Entry) {
		db.add(m, e)
		m.Publish(e.Seq)
	})
	return err
}

// restoreTree returns the finished tree of a manifest. If it fails, it deletes nothing.
func (db *DB) restoreTree(state *manifest.State, s *settings) (*tree.Tree, error) {
	restored, opened, err := db.files.Restore(state, db.tree)
	defer opened.Release()
	if err != nil {
		return nil, err
	}
	restored.AssignFilters(db.tree, s.policy)
	restored.Finish(db.opts.MemtableBytes)
	return restored, nil
}

// discardLeftovers deletes those of the files from before recovery that the manifest
// does not name. A crash leaves such files when it comes before a manifest has named
// them, or before they are deleted.
func (db *DB) discardLeftovers(names []string) {
	live := map[backup.File]bool{}
	for _, file := range filesOf(db.tree) {
		live[file.File] = true
	}
	for _, name := range names {
		number, ext := manifest.ParseName(name)
		if ext != "" && !live[backup.File{Number: number, Ext: ext}] && !slices.Contains(db.logs, number) {
			db.files.Discard(filepath.Join(db.files.Dir, name))
		}
	}
	db.emptyTrash()
}
