package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
	"github.com/tamisdb/tamis/memtable"
)

// A follower reads the manifest and the logs as recovery would, again and again. It
// takes no lock, and the writer does not know of it. It keeps every file of its tree
// open, so that it can still read those that the writer has deleted.

// follower is what a follower has read so far. writer.mu guards it.
type follower struct {
	stamp string // of the manifest
	logs  []*followedLog
	seq   uint64 // the last write that it has
}

// A followedLog is one of the two files of a log.
type followedLog struct {
	wal.Log
	handle    *vfs.Handle
	memtables []*loggedMemtable // newest first; with the file of small writes
	values    *tree.ValueFile   // with the other
}

// followerFS says why a file is not there. To the rest of the store that would be damage.
type followerFS struct{ vfs.FS }

func (f followerFS) Open(path string) (vfs.File, error) {
	file, err := f.FS.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", path, ErrStale)
	}
	return file, err
}

func followDir(fsys vfs.FS, dir string) (*vfs.Dir, error) {
	if _, err := manifest.Read(fsys, dir); err != nil {
		if _, err := readManifest(fsys, dir); err != nil { // it says why
			return nil, err
		}
	}
	return vfs.OpenDir(fsys, dir)
}

// Refresh moves a store that was opened with Follow forward, to all the writes that its
// writer has handed to the operating system. Open snapshots and iterators stay where
// they are. If it fails, the follower still has a state that the store once had.
func (db *DB) Refresh() error {
	if err := db.begin(); err != nil {
		return err
	}
	defer db.calls.Done()
	if !db.opts.Follow {
		return fmt.Errorf("%w: Refresh is for a store that was opened with Follow", ErrInvalid)
	}
	db.writer.mu.Lock()
	defer db.writer.mu.Unlock()
	if err := db.refresh(); err != nil {
		return fmt.Errorf("refresh: %w", err)
	}
	return nil
}

// refresh tells the writer's work from damage by trying again. A file that is gone, or
// a break in the logs, is real only if nothing has moved since the last attempt.
func (db *DB) refresh() error {
	f := &db.follower
	var lastStamp string
	brokeAt := uint64(entry.Latest) // the last write before a break in the logs
	for {
		stamp, err := manifest.Stamp(db.opts.fs, db.files.Dir)
		if err != nil {
			return err
		}
		if stamp != f.stamp {
			err = db.followManifest(stamp == lastStamp)
		}
		if err == nil {
			err = db.followLogs()
			if errors.Is(err, ErrCorrupt) {
				// The first break lay past all that was written before this call.
				if f.seq > brokeAt {
					return nil
				}
				brokeAt = f.seq
			}
		}
		if err == nil || stamp == lastStamp || db.ctx.Err() != nil || (!errors.Is(err, ErrStale) && !errors.Is(err, ErrCorrupt)) {
			return err
		}
		lastStamp = stamp
	}
}

// followManifest moves to the current manifest, or changes nothing. A value file that is
// gone for good is an error only for its keys.
func (db *DB) followManifest(forGood bool) error {
	f := &db.follower
	state, stamp, err := manifest.ReadStamped(db.opts.fs, db.files.Dir)
	if err != nil {
		return err
	}
	logs, err := db.openLogs(state)
	defer func() { db.closeLogs(logs) }()
	if err != nil {
		return err
	}
	settings := db.settingsOf(state)
	next, err := db.restoreTree(state, settings)
	if err != nil {
		return err
	}
	defer func() { next.Unref() }()
	for _, file := range filesOf(next) {
		if file.handle == nil {
			continue
		}
		if err := file.handle.Open(); err != nil && (!forGood || file.Ext != manifest.ValuesExt) {
			return err
		}
	}
	empty, err := db.newMemtable(memtable.MemoryFor(0), state.FlushedSeq)
	if err != nil {
		return err
	}

	f.seq = state.FlushedSeq
	for _, log := range logs {
		if len(log.memtables) > 0 {
			f.seq = log.memtables[0].Published()
		}
	}
	db.gaps.Writing(f.seq) // the tables may hold writes that it has not seen
	db.gaps.Forget(entry.Span{})
	f.stamp, f.logs, logs = stamp, logs, f.logs
	db.mu.Lock()
	defer db.mu.Unlock()
	db.tree, db.settings, next = next, settings, db.tree
	db.showMemtables(empty)
	return nil
}

// openLogs returns the logs of a manifest, with what has been read of them so far.
func (db *DB) openLogs(state *manifest.State) (logs []*followedLog, err error) {
	for _, file := range wal.Files(db.files.Dir, state) {
		if i := slices.IndexFunc(db.follower.logs, func(old *followedLog) bool { return old.Path == file.Path }); i >= 0 {
			logs = append(logs, db.follower.logs[i])
			continue
		}
		log := &followedLog{Log: file, handle: db.files.Pool.Handle(file.Path)}
		if file.Values {
			log.values = db.files.OpenValues(file.Number)
			log.handle = log.values.Handle
		}
		if logs = append(logs, log); err == nil {
			err = log.handle.Open()
		}
	}
	return logs, err
}

// closeLogs lets go of those of logs that the follower does not have now.
func (db *DB) closeLogs(logs []*followedLog) {
	for _, log := range logs {
		switch {
		case slices.Contains(db.follower.logs, log):
		case log.values != nil:
			log.values.Unref()
		default:
			log.handle.Close()
		}
	}
}

// showMemtables publishes the memtables of the current logs, or else empty, which it
// takes over and may be nil. The caller holds db.mu.
func (db *DB) showMemtables(empty *loggedMemtable) {
	old := db.memtables
	db.memtables = nil
	for _, log := range slices.Backward(db.follower.logs) {
		db.memtables = append(db.memtables, log.memtables...)
	}
	if len(db.memtables) == 0 {
		db.memtables = []*loggedMemtable{empty}
	} else if empty != nil {
		old = append(old, empty)
	}
	db.publish()
	for _, m := range old {
		if !slices.Contains(db.memtables, m) {
			m.unref(db)
		}
	}
}

// followLogs applies the frames that follow those that it has. It keeps what it has
// applied even if they end in a break.
func (db *DB) followLogs() error {
	f := &db.follower
	tails := make([]wal.Log, len(f.logs))
	for i, log := range f.logs {
		tails[i] = log.Log
		if err := tails[i].ReadTail(log.handle); err != nil {
			return err
		}
	}
	// This pass finds how far each file can be trusted.
	_, broken := wal.Replay(tails, f.seq+1, func(*entry.Entry) {})
	for first, end := 0, 0; first < len(tails); first = end {
		for end < len(tails) && tails[end].Number == tails[first].Number {
			tails[end].Data = tails[end].Data[:max(tails[end].End-tails[end].Base, 0)]
			end++
		}
		if err := db.applyLog(f.logs[first:end], tails[first:end]); err != nil {
			return err
		}
	}
	return broken
}

// applyLog adds the new frames of one log to its newest memtable, or to a further one
// if they do not fit. A log's memtables go when it does.
func (db *DB) applyLog(files []*followedLog, tails []wal.Log) error {
	f, log := &db.follower, files[0]
	var footprint int64
	last := f.seq
	if _, err := wal.Replay(tails, f.seq+1, func(e *entry.Entry) { footprint, last = footprint+recent.Footprint(e), e.Seq }); err != nil || last == f.seq {
		return err
	}
	grows := len(log.memtables) == 0 || !log.memtables[0].Fits(footprint)
	if grows {
		m, err := db.newMemtable(max(db.opts.MemtableBytes, memtable.MemoryFor(footprint)), f.seq)
		if err != nil {
			return err
		}
		if len(files) > 1 {
			m.values = []*tree.ValueFile{db.files.OpenValues(log.Number)}
		}
		log.memtables = slices.Insert(log.memtables, 0, m)
	}
	db.gaps.Writing(last)
	_, err := wal.Replay(tails, f.seq+1, func(e *entry.Entry) { db.add(log.memtables[0], e) })
	log.memtables[0].Publish(last)
	for i, file := range files {
		file.Base = max(file.Base, tails[i].End)
	}
	if f.seq = last; grows {
		db.mu.Lock()
		defer db.mu.Unlock()
		db.showMemtables(nil)
	}
	return err
}
