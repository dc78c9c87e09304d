package salvage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// frameBytes is about the size of a frame in the new log.
const frameBytes = 1 << 20

// Suspect has the fields of engine.SuspectRange, which describes them.
type Suspect struct {
	Start, End []byte
	File       string
	Reason     string
}

// CopyTo writes what can be read into the empty directory out, as a store of the
// same shape whose tables have no filters. It returns the ranges of keys in which
// that may differ from the original.
func (s *Survey) CopyTo(ctx context.Context, target vfs.FS, out string) ([]Suspect, error) {
	c := &copier{Survey: s, source: vfs.Forgiving{FS: s.fs}, target: target, out: out}
	err := c.copyStore(ctx)
	return c.suspect, err
}

type copier struct {
	*Survey
	source, target vfs.FS
	out            string
	made           manifest.State
	writer         table.Writer
	suspect        []Suspect
}

func (c *copier) doubt(span entry.Span, file, reason string) {
	if span = span.Clone(); !span.Empty() {
		c.suspect = append(c.suspect, Suspect{span.Lower, span.Upper, file, reason})
	}
}

func (c *copier) newPath(ext string) (uint64, string) {
	c.made.NextFile++
	return c.made.NextFile - 1, manifest.Path(c.out, c.made.NextFile-1, ext)
}

// copyStore writes the manifest last, so that a crash leaves no store that
// looks whole and is not.
func (c *copier) copyStore(ctx context.Context) error {
	c.made = manifest.State{NextFile: 1, FlushedSeq: c.State.FlushedSeq, Filter: c.State.Filter, Deleted: c.State.Deleted}
	switch {
	case c.guessed:
		c.doubt(entry.Span{}, c.Damage[0].File, "without the manifest, range deletions are forgotten and the order of tables is a guess")
	case c.logsBroken != nil:
		c.doubt(entry.Span{}, c.logsBroken.File, "some of the latest writes are lost, and their keys are unknown")
	case c.TornTail != nil:
		c.doubt(entry.Span{}, c.TornTail.File, "the log ends in incomplete writes, which is normal after a crash")
	}
	for _, run := range c.State.Runs {
		var copies []manifest.Table
		for _, t := range run {
			copied, err := c.copyTable(ctx, t)
			if err != nil {
				return err
			}
			if copied.Number != 0 {
				copies, c.made.FlushedSeq = append(copies, copied), max(c.made.FlushedSeq, t.BaseSeq)
			}
		}
		c.made.Runs = append(c.made.Runs, copies)
	}
	if err := c.copyLogs(); err != nil {
		return err
	}
	return manifest.Write(c.target, c.out, &c.made)
}

// copyTable returns the zero Table if nothing is left of t.
func (c *copier) copyTable(ctx context.Context, t manifest.Table) (copied manifest.Table, err error) {
	path := manifest.Path(c.dir, t.Number, manifest.TableExt)
	file, err := c.source.Open(path)
	if errors.Is(err, fs.ErrNotExist) || vfs.IsUnreadable(err) {
		c.doubt(t.Span, path, "the table is missing or cannot be opened")
		return copied, nil
	} else if err != nil {
		return copied, err
	}
	defer file.Close()
	if source, err := table.Open(file, path); err == nil && !c.guessed && t.Check(source) != nil {
		c.doubt(t.Span, path, "another table has taken its place")
		return copied, nil
	}
	defer c.writer.Abort()
	gaps, err := table.Salvage(ctx, file, func(e *entry.Entry) error {
		if !t.Contains(e.Key) {
			return nil
		}
		if copied.Number == 0 {
			copied.BaseSeq = t.BaseSeq
			if err := c.startTable(&copied); err != nil {
				return err
			}
		}
		if c.guessed { // BaseSeq is then only a rank
			e.Seq = 0
		}
		return c.writer.Add(e)
	})
	for _, gap := range gaps {
		c.doubt(gap.Intersect(t.Span), path, fmt.Sprintf("the data from offset %d cannot be read", gap.Offset))
	}
	if err != nil || copied.Number == 0 {
		return copied, err
	}
	if copied.Size, err = c.writer.Finish(); err != nil {
		return copied, err
	}
	written, err := readProperties(c.target, manifest.Path(c.out, copied.Number, manifest.TableExt))
	copied.Span, copied.Fingerprint = written.Span(), manifest.Fingerprint(&written)
	return copied, err
}

func (c *copier) startTable(t *manifest.Table) error {
	opts, err := table.Settings{FilterKind: filter.KindNone}.Options()
	if err != nil {
		return err
	}
	var path string
	t.Number, path = c.newPath(manifest.TableExt)
	file, err := c.target.Create(path, 0o666)
	if err == nil {
		opts.Stamp = t.BaseSeq
		c.writer.Start(file, opts)
	}
	return err
}

// copyLogs puts the writes that no table has into one log, numbered afresh.
func (c *copier) copyLogs() error {
	var logs []wal.Log
	for _, number := range c.State.Logs {
		log, err := readLog(c.source, c.dir, number)
		if err != nil && !errors.Is(err, fault.ErrCorrupt) && !vfs.IsUnreadable(err) {
			return err
		}
		logs = append(logs, log)
	}
	var ops []byte
	var count int64
	keep := func(e *entry.Entry) {
		if e.Seq > c.State.FlushedSeq {
			ops, count = batch.Append(ops, e.Kind, e.Key, e.Value, e.Expires), count+1
		}
	}
	if c.guessed || c.logsBroken != nil {
		for _, log := range logs {
			wal.Salvage(log, keep)
		}
	} else if _, err := wal.Replay(logs, c.State.FlushedSeq+1, keep); err != nil {
		return err
	} else if count != c.LogWrites {
		return fmt.Errorf("the logs held %d writes and now hold %d; the device may be failing, so try again", c.LogWrites, count)
	}
	number, path := c.newPath(manifest.LogExt)
	log, err := wal.Create(c.target, path, number)
	if err != nil {
		return err
	}
	c.made.Logs = []uint64{number}
	var e entry.Entry
	for seq := c.made.FlushedSeq + 1; len(ops) > 0 && err == nil; seq++ {
		rest, _ := batch.Next(ops, &e)
		log.Add(seq, ops[:len(ops)-len(rest)])
		ops = rest
		if len(ops) == 0 || log.Buffered() >= frameBytes { // one frame could not hold 4 GiB
			err = log.Flush(false)
		}
	}
	return errors.Join(err, log.Sync(), log.Close())
}
