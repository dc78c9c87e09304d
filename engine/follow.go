package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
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
	stamp    string // of the manifest
	nextFile uint64 // in that manifest
	logs     []*followedLog
	seq      uint64 // the last write that it has
	// unshown says that db.tree and db.memtables are not yet those that readers see.
	unshown bool
	// fence is past all that it had under earlier manifests. Those numbers may have
	// gone to a commit that failed, and then to another.
	fence uint64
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
	if (errors.Is(err, fs.ErrNotExist) && !f.lostValues(path)) || errors.Is(err, vfs.ErrRemoved) {
		return nil, fmt.Errorf("%s: %w", path, ErrStale)
	}
	return file, err
}

// lostValues reports whether a file that was just found missing is a value file that the
// manifest still names. That is damage, since a writer deletes none before it has
// replaced the manifest.
func (f followerFS) lostValues(path string) bool {
	number, ext := manifest.ParseName(filepath.Base(path))
	if ext != manifest.ValuesExt {
		return false
	}
	state, err := manifest.Read(f.FS, filepath.Dir(path))
	return err == nil && slices.ContainsFunc(state.ValueFiles, func(file manifest.File) bool { return file.Number == number })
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
// they are. If it fails, the follower stays where it was, or has gone part of the way.
//
// A follower never goes back, with one exception: like recovery after a crash, it may
// see a commit that then fails with an I/O error, and which the writer drops.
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

// refresh shows readers where the follower has got to, unless an error has left
// that behind what they see.
func (db *DB) refresh() error {
	f, shown := &db.follower, uint64(0)
	if v := db.view.Load(); v != nil {
		shown = v.latest()
	}
	err := db.catchUpWithWriter()
	if f.unshown && (err == nil || f.seq >= shown) {
		db.mu.Lock()
		defer db.mu.Unlock()
		db.publish()
		f.unshown = false
	}
	return err
}

// catchUpWithWriter tells the writer's work from damage by trying again.
func (db *DB) catchUpWithWriter() error {
	f := &db.follower
	brokeAt := uint64(entry.Latest) // the last write before the first break in the logs
	for db.ctx.Err() == nil {
		if err := db.readLogs(); errors.Is(err, errWriterMoved) {
			continue
		} else if err != nil {
			return err
		}
		// The logs are not read at one moment, so a frame can be missing from one file
		// while its successor is in the next. But then it was written during this call,
		// and a second reading gets past it.
		switch err := db.applyLogs(); {
		case !errors.Is(err, ErrCorrupt):
			return err
		case brokeAt == entry.Latest:
			brokeAt = f.seq
		case f.seq > brokeAt:
			return nil
		default:
			return err
		}
	}
	return errStoreClosed
}

// readLogs leaves in each log the frames that follow those that the follower has.
//
// The manifest is looked at first, to learn of the logs, and again afterwards. Frames
// are used only with a manifest that is newer than they are: the logs of an older one
// can lack writes that went straight into a table, or hold a commit that failed.
func (db *DB) readLogs() error {
	f := &db.follower
	for oldest := uint64(math.MaxUint64); ; oldest = f.oldestLog() {
		if err := db.followManifest(); err != nil {
			return err
		}
		if f.oldestLog() >= oldest {
			return nil
		}
		for _, log := range f.logs {
			if err := log.ReadTail(log.handle); err != nil {
				return db.unlessMoved(f.stamp, err)
			}
		}
	}
}

// oldestLog only rises, unless the writer takes back a manifest that it could not sync.
func (f *follower) oldestLog() uint64 {
	if len(f.logs) == 0 {
		return math.MaxUint64
	}
	return f.logs[0].Number
}

var errWriterMoved = errors.New("the writer has replaced a file")

// unlessMoved returns err, or errWriterMoved if that is about a file which is gone and
// the manifest is no longer the one with this stamp.
func (db *DB) unlessMoved(stamp string, err error) error {
	if !errors.Is(err, ErrStale) {
		return err
	}
	if now, stampErr := manifest.Stamp(db.files.FS, db.files.Dir); stampErr != nil {
		return stampErr
	} else if now != stamp {
		return errWriterMoved
	}
	return err
}

// followManifest moves to the current manifest, or changes nothing.
func (db *DB) followManifest() error {
	f := &db.follower
	if stamp, err := manifest.Stamp(db.files.FS, db.files.Dir); err != nil || stamp == f.stamp {
		return err
	}
	state, stamp, err := manifest.ReadStamped(db.files.FS, db.files.Dir)
	if err != nil {
		return err
	}
	// The follower knows its files and their cached blocks by number. A store uses no
	// number twice, but another store, or this one put back to an earlier state, does.
	if id := db.settings.id; (id != 0 && state.ID != id) || state.NextFile < f.nextFile {
		return fmt.Errorf("%w: the directory now holds another store, or an earlier copy; open the follower again", ErrStale)
	}
	logs, err := db.openLogs(state)
	defer func() { db.closeLogs(logs) }()
	if err != nil {
		return db.unlessMoved(stamp, err)
	}
	settings := db.settingsOf(state)
	next, err := db.restoreTree(state, settings)
	if err != nil {
		return db.unlessMoved(stamp, err)
	}
	defer func() { next.Unref() }()
	if err := db.holdFiles(next, stamp); err != nil {
		return err
	}
	empty, err := db.newMemtable(memtable.MemoryFor(0), state.FlushedSeq)
	if err != nil {
		return err
	}

	f.fence, f.seq = max(f.fence, f.seq+1), state.FlushedSeq
	for _, log := range logs {
		if len(log.memtables) > 0 {
			f.seq = log.memtables[0].Published()
		}
	}
	db.gaps.Writing(max(f.seq, f.fence)) // the tables may hold writes that it has not seen
	db.gaps.Forget(entry.Span{})
	f.stamp, f.nextFile, f.logs, logs = stamp, state.NextFile, logs, f.logs
	db.mu.Lock()
	defer db.mu.Unlock()
	db.tree, db.settings, next = next, settings, db.tree
	db.listMemtables(empty)
	return nil
}

// holdFiles opens the files of the tree of the manifest with this stamp. A value file
// that is lost is an error only for its keys.
func (db *DB) holdFiles(t *tree.Tree, stamp string) error {
	for _, file := range filesOf(t) {
		if file.handle == nil {
			continue
		}
		if err := file.handle.Open(); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return db.unlessMoved(stamp, err)
		}
	}
	return nil
}

// openLogs returns the logs of a manifest, with what has been read of them so far. If
// an older log has come back, they are all read anew.
func (db *DB) openLogs(state *manifest.State) (logs []*followedLog, err error) {
	known := db.follower.logs
	if len(state.Logs) > 0 && state.Logs[0] < db.follower.oldestLog() {
		known = nil
	}
	for _, file := range wal.Files(db.files.Dir, state) {
		if i := slices.IndexFunc(known, func(old *followedLog) bool { return old.Path == file.Path }); i >= 0 {
			logs = append(logs, known[i])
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

// listMemtables sets db.memtables to those of the current logs, or else to empty, which
// it takes over and may be nil. The caller holds db.mu.
func (db *DB) listMemtables(empty *loggedMemtable) {
	old := db.memtables
	db.memtables, db.follower.unshown = nil, true
	for _, log := range slices.Backward(db.follower.logs) {
		db.memtables = append(db.memtables, log.memtables...)
	}
	if len(db.memtables) == 0 {
		db.memtables = []*loggedMemtable{empty}
	} else if empty != nil {
		old = append(old, empty)
	}
	for _, m := range old {
		if !slices.Contains(db.memtables, m) {
			m.unref(db)
		}
	}
}

// applyLogs applies the frames that readLogs has left, up to any break in them.
func (db *DB) applyLogs() error {
	f := &db.follower
	tails := make([]wal.Log, len(f.logs))
	for i, log := range f.logs {
		tails[i], log.Data = log.Log, nil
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
	if len(log.memtables) == 0 || !log.memtables[0].Fits(footprint) {
		// Sizes double, so that there are few even if the writer's are far larger.
		size := min(db.opts.MemtableBytes<<min(len(log.memtables), 20), maxMemtableBytes)
		m, err := db.newMemtable(max(size, memtable.MemoryFor(footprint)), f.seq)
		if err != nil {
			return err
		}
		if len(files) > 1 {
			m.values = []*tree.ValueFile{db.files.OpenValues(log.Number)}
		}
		log.memtables = slices.Insert(log.memtables, 0, m)
		db.mu.Lock()
		db.listMemtables(nil)
		db.mu.Unlock()
	}
	db.gaps.Writing(max(last, f.fence))
	_, err := wal.Replay(tails, f.seq+1, func(e *entry.Entry) { db.add(log.memtables[0], e) })
	log.memtables[0].Publish(last)
	for i, file := range files {
		file.Base = max(file.Base, tails[i].End)
	}
	f.seq = last
	return err
}
