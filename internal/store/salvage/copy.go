package salvage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sort"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// Suspect has the fields of engine.SuspectRange, which describes them.
type Suspect struct {
	Start, End []byte
	File       string
	Reason     string
}

// CopyTo writes what can be read into the empty directory out, as a store of the
// same shape whose tables have no filters. Large values are copied as they are stored.
// It returns the ranges of keys in which that may differ from the original.
func (s *Survey) CopyTo(ctx context.Context, target vfs.FS, out string) ([]Suspect, error) {
	c := &copier{Survey: s, source: vfs.Forgiving{FS: s.fs}, target: target, out: out}
	c.files, c.lost.spans = newOpenFiles(s.fs, s.dir), map[string][]entry.Span{}
	defer c.files.pool.Close()
	err := c.copyStore(ctx)
	if c.values != nil {
		c.values.Abort()
	}
	c.doubtLostKeys()
	return c.suspect, err
}

type copier struct {
	*Survey
	source, target vfs.FS
	out            string
	made           manifest.State
	writer         table.Writer
	values         *values.Writer // for the values of tables; nil between files
	ref            []byte
	suspect        []Suspect
	lost           lostKeys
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
	c.made = manifest.State{NextFile: 1, FlushedSeq: c.State.FlushedSeq, Filter: c.State.Filter, ID: manifest.NewID()}
	c.made.Deleted = slices.Collect(c.layers.Within(entry.Span{}))
	for _, path := range c.lostLayers {
		c.doubt(entry.Span{}, path, "some range deletions are forgotten")
	}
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
	if err := c.finishValues(); err != nil {
		return err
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
	c.lost.endStreak()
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
		e, err := c.fetch(e)
		if err == nil && e.Kind == entry.PutLarge {
			err = c.place(e)
		}
		if err != nil {
			return err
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
	copied.Span, copied.Fingerprint = written.Extent(), manifest.Fingerprint(&written)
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
	writes, err := c.loggedWrites()
	if err != nil {
		return err
	}
	number, path := c.newPath(manifest.LogExt)
	c.made.Logs = []uint64{number}
	// Both files are written at once: a value that is read twice may be lost only once.
	return vfs.CreateWith(c.target, path, 0o666, func(small io.Writer) error {
		return vfs.CreateWith(c.target, manifest.Path(c.out, number, manifest.ValuesExt), 0o666, func(large io.Writer) error {
			return c.encode(writes,
				&wal.Encoder{W: small, Number: number, Seq: c.made.FlushedSeq},
				&wal.Encoder{W: large, Number: number, Seq: c.made.FlushedSeq, Values: true})
		})
	})
}

func (c *copier) encode(writes []entry.Entry, small, large *wal.Encoder) error {
	for i := range writes {
		c.lost.endStreak() // these are not in key order
		e, err := c.fetch(&writes[i])
		if err == nil {
			err = cmp.Or(small.Add(e), large.Add(e))
		}
		if err != nil {
			return err
		}
	}
	return cmp.Or(small.Finish(), large.Finish())
}

// loggedWrites returns the writes that can be read from the logs, in order.
func (c *copier) loggedWrites() (writes []entry.Entry, err error) {
	logs := wal.Files(c.dir, c.State)
	for i := range logs {
		if err := logs[i].Read(c.source); err != nil && !errors.Is(err, fault.ErrCorrupt) && !vfs.IsUnreadable(err) {
			return nil, err
		}
	}
	keep := func(e *entry.Entry) {
		if writes = append(writes, *e); e.Kind == entry.Ref { // only a reference is not part of the log's data
			writes[len(writes)-1].Value = bytes.Clone(e.Value)
		}
	}
	if c.guessed || c.logsBroken != nil {
		for i := range logs {
			wal.Salvage(&logs[i], keep)
		}
		slices.SortStableFunc(writes, func(a, b entry.Entry) int { return cmp.Compare(a.Seq, b.Seq) })
		writes = c.unflushed(writes)
	} else if _, err = wal.Replay(logs, c.State.FlushedSeq+1, keep); err == nil && int64(len(writes)) != c.LogWrites {
		err = fmt.Errorf("the logs held %d writes and now hold %d; the device may be failing, so try again", c.LogWrites, len(writes))
	}
	return writes, err
}

// unflushed returns those of the sorted writes that the tables may lack.
//
// Without the manifest, nothing says that the last flush came to its end. Writes that
// lead up to its stamp without a gap are kept too, since it does no harm to repeat them.
func (c *copier) unflushed(writes []entry.Entry) []entry.Entry {
	seq := c.State.FlushedSeq
	first := sort.Search(len(writes), func(i int) bool { return writes[i].Seq > seq })
	for ; c.flushInDoubt && first > 0 && writes[first-1].Seq == seq; seq-- {
		first--
	}
	return writes[first:]
}
