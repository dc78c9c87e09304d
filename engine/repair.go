package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// RepairReport is what Repair did.
type RepairReport struct {
	// Keys is how many keys the new store has.
	Keys int64
	// Damage is what Verify finds in the original.
	Damage []*CorruptError
	// Suspect has the ranges in which the new store may differ from the
	// original before the damage. It is exact for every other key.
	Suspect []SuspectRange
}

// SuspectRange is a range of keys, [Start, End), each of which may be missing,
// have an older value, or be back after its deletion. A nil End is unbounded.
type SuspectRange struct {
	Start, End []byte
	File       string // whose damage is the cause
	Reason     string
}

// Repair salvages the store in dir into a new one in out, which must be missing
// or empty, and leaves dir as it is. It keeps every block and log frame that can
// be read, with expiry times and filter settings. If it fails, it removes what
// it made.
func Repair(ctx context.Context, dir, out string) (RepairReport, error) {
	report, err := repairDir(ctx, dir, out, Options{fs: vfs.OS{}})
	if err != nil {
		return RepairReport{}, fmt.Errorf("repair %s into %s: %w", dir, out, err)
	}
	return report, nil
}

// repairDir copies what is left into a store of the same shape, whose tables
// have no filters, and then compacts that under opts.
func repairDir(ctx context.Context, dir, out string, opts Options) (report RepairReport, err error) {
	if isWithin(dir, out) {
		return report, fmt.Errorf("%w: the new directory must lie outside the damaged one", ErrInvalid)
	}
	lock, undo, err := claimDir(opts.fs, out)
	if err != nil {
		return report, err
	}
	defer func() {
		if err != nil {
			undo()
		}
	}()
	r := &repairer{source: vfs.Forgiving{FS: opts.fs}, out: out}
	if r.survey, err = surveyDir(ctx, opts.fs, dir); err == nil {
		err = errors.Join(r.copyStore(ctx), r.lock.Close())
	}
	if err = errors.Join(err, lock.Close()); err != nil {
		return report, err
	}
	opts.Filter = filterOptionsOf(r.state.Filter)
	db, err := open(out, &opts)
	if err != nil {
		return report, err
	}
	err = db.Compact(ctx, nil, nil)
	report = RepairReport{Keys: db.Stats().TableEntries, Damage: r.Damage, Suspect: r.suspect}
	return report, errors.Join(err, db.Close())
}

func isWithin(dir, path string) bool {
	dir, dirErr := filepath.Abs(dir)
	path, pathErr := filepath.Abs(path)
	rel, err := filepath.Rel(dir, path)
	return errors.Join(dirErr, pathErr, err) == nil && filepath.IsLocal(rel)
}

type repairer struct {
	*survey
	source  vfs.FS
	out     string
	made    manifest.State
	writer  table.Writer
	suspect []SuspectRange
}

func (r *repairer) doubt(span entry.Span, file, reason string) {
	if span = span.Clone(); !span.Empty() {
		r.suspect = append(r.suspect, SuspectRange{span.Lower, span.Upper, file, reason})
	}
}

func (r *repairer) newPath(ext string) (uint64, string) {
	r.made.NextFile++
	return r.made.NextFile - 1, manifest.Path(r.out, r.made.NextFile-1, ext)
}

// copyStore writes the manifest last, so that a crash leaves no store that
// looks whole and is not.
func (r *repairer) copyStore(ctx context.Context) error {
	r.made = manifest.State{NextFile: 1, FlushedSeq: r.state.FlushedSeq, Filter: r.state.Filter, Deleted: r.state.Deleted}
	switch {
	case r.guessed:
		r.doubt(entry.Span{}, r.Damage[0].File, "without the manifest, range deletions are forgotten and the order of tables is a guess")
	case r.logsBroken != nil:
		r.doubt(entry.Span{}, r.logsBroken.File, "some of the latest writes are lost, and their keys are unknown")
	case r.TornTail != nil:
		r.doubt(entry.Span{}, r.TornTail.File, "the log ends in incomplete writes, which is normal after a crash")
	}
	for _, run := range r.state.Runs {
		var copies []manifest.Table
		for _, t := range run {
			copied, err := r.copyTable(ctx, t)
			if err != nil {
				return err
			}
			if copied.Number != 0 {
				copies, r.made.FlushedSeq = append(copies, copied), max(r.made.FlushedSeq, t.BaseSeq)
			}
		}
		r.made.Runs = append(r.made.Runs, copies)
	}
	if err := r.copyLogs(); err != nil {
		return err
	}
	return manifest.Write(r.fs, r.out, &r.made)
}

// copyTable returns the zero Table if nothing is left of t.
func (r *repairer) copyTable(ctx context.Context, t manifest.Table) (copied manifest.Table, err error) {
	path := manifest.Path(r.dir, t.Number, manifest.TableExt)
	file, err := r.source.Open(path)
	if errors.Is(err, fs.ErrNotExist) || vfs.IsUnreadable(err) {
		r.doubt(t.Span, path, "the table is missing or cannot be opened")
		return copied, nil
	} else if err != nil {
		return copied, err
	}
	defer file.Close()
	if source, err := table.Open(file, path); err == nil && !r.guessed && t.Check(source) != nil {
		r.doubt(t.Span, path, "another table has taken its place")
		return copied, nil
	}
	defer r.writer.Abort()
	gaps, err := table.Salvage(ctx, file, func(e *entry.Entry) error {
		if !t.Contains(e.Key) {
			return nil
		}
		if copied.Number == 0 {
			copied.BaseSeq = t.BaseSeq
			if err := r.startTable(&copied); err != nil {
				return err
			}
		}
		if r.guessed { // BaseSeq is then only a rank
			e.Seq = 0
		}
		return r.writer.Add(e)
	})
	for _, gap := range gaps {
		r.doubt(gap.Intersect(t.Span), path, fmt.Sprintf("the data from offset %d cannot be read", gap.Offset))
	}
	if err != nil || copied.Number == 0 {
		return copied, err
	}
	if copied.Size, err = r.writer.Finish(); err != nil {
		return copied, err
	}
	written, err := readProperties(r.fs, manifest.Path(r.out, copied.Number, manifest.TableExt))
	copied.Span, copied.Fingerprint = written.Span(), manifest.Fingerprint(&written)
	return copied, err
}

func (r *repairer) startTable(t *manifest.Table) error {
	opts, err := table.Settings{FilterKind: filter.KindNone}.Options()
	if err != nil {
		return err
	}
	var path string
	t.Number, path = r.newPath(manifest.TableExt)
	file, err := r.fs.Create(path, 0o666)
	if err == nil {
		opts.Stamp = t.BaseSeq
		r.writer.Start(file, opts)
	}
	return err
}

// copyLogs puts the writes that no table has into one log, numbered afresh.
func (r *repairer) copyLogs() error {
	var logs []wal.Log
	for _, number := range r.state.Logs {
		log, err := readLog(r.source, r.dir, number)
		if err != nil && !errors.Is(err, ErrCorrupt) && !vfs.IsUnreadable(err) {
			return err
		}
		logs = append(logs, log)
	}
	var ops []byte
	var count int64
	keep := func(e *entry.Entry) {
		if e.Seq > r.state.FlushedSeq {
			ops, count = batch.Append(ops, e.Kind, e.Key, e.Value, e.Expires), count+1
		}
	}
	if r.guessed || r.logsBroken != nil {
		for _, log := range logs {
			wal.Salvage(log, keep)
		}
	} else if _, err := wal.Replay(logs, r.state.FlushedSeq+1, keep); err != nil {
		return err
	} else if count != r.LogWrites {
		return fmt.Errorf("the logs held %d writes and now hold %d; the device may be failing, so try again", r.LogWrites, count)
	}
	number, path := r.newPath(manifest.LogExt)
	log, err := wal.Create(r.fs, path, number)
	if err != nil {
		return err
	}
	r.made.Logs = []uint64{number}
	var e entry.Entry
	for seq := r.made.FlushedSeq + 1; len(ops) > 0 && err == nil; seq++ {
		rest, _ := batch.Next(ops, &e)
		log.Add(seq, ops[:len(ops)-len(rest)])
		ops = rest
		if len(ops) == 0 || log.Buffered() >= logBufferBytes { // one frame could not hold 4 GiB
			err = log.Flush(false)
		}
	}
	return errors.Join(err, log.Sync(), log.Close())
}
