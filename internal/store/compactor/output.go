package compactor

import (
	"bytes"
	"sync"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

const (
	// A table ends after a long streak of tombstones, as at the head of a queue, so
	// that they can be merged down without the keys around them. An output makes few
	// such cuts, so that joining eight small tables always leaves fewer.
	maxStreakCuts = 4
	// A table's index is in memory until the table ends. Only very long keys fill this.
	maxIndexBytes = 2 << 20
)

// output cuts a stream of entries into tables, and adds them to an edit.
type output struct {
	*Compactor
	valueOutput
	writer  *table.Writer
	opts    table.WriterOptions
	size    compaction.TableSize
	baseSeq uint64
	edit    *tree.Edit
	limit   int64 // in full tables; 0 is none

	number     uint64 // of the table being written; 0 between tables
	path       string
	streak     int64
	streakCuts int // still allowed
}

// A writer keeps megabytes of buffers for building filters.
var writers = sync.Pool{New: func() any { return new(table.Writer) }}

func (c *Compactor) newOutput(size compaction.TableSize, h *Horizon, bits float64, stamp uint64, edit *tree.Edit) *output {
	opts := c.Table
	opts.Filter.BitsPerKey, opts.Filter.Hasher, opts.Stamp = bits, c.Filters.Hasher, stamp
	return &output{
		Compactor: c, writer: writers.Get().(*table.Writer), opts: opts,
		size: size, baseSeq: h.oldest().Seq, edit: edit, streakCuts: maxStreakCuts,
	}
}

// add appends e, which it may change. The versions of one key stay in one table.
func (o *output) add(e *entry.Entry) error {
	if len(e.Value) >= o.LargeValueBytes || e.Kind == entry.Ref {
		if err := o.placeValue(e); err != nil {
			return err
		}
	}
	if o.number != 0 && (o.full() || o.endsStreak(e)) && !bytes.Equal(e.Key, o.writer.LastKey()) {
		if !o.full() {
			o.streakCuts--
		}
		if err := o.finishTable(); err != nil {
			return err
		}
	}
	if o.number == 0 {
		if err := o.startTable(); err != nil {
			return err
		}
	}
	if o.streak++; e.Kind != entry.Delete {
		o.streak = 0
	}
	return o.writer.Add(e)
}

// full never holds for a table that is small enough to be joined again. Size alone
// could, since it counts the last block before compression.
func (o *output) full() bool {
	w := o.writer
	return w.Entries() >= o.size.Entries ||
		((w.Size() >= o.size.Bytes || w.IndexBytes() >= maxIndexBytes) && w.Stored()+w.IndexBytes() > o.size.Bytes/8)
}

func (o *output) endsStreak(e *entry.Entry) bool {
	return e.Kind != entry.Delete && o.streakCuts > 0 && compaction.TombstoneHeavy(o.streak, o.writer.Entries())
}

// atLimit reports whether enough has been written for one step.
func (o *output) atLimit() bool {
	return o.limit > 0 && (int64(len(o.edit.Created)) >= o.limit+maxStreakCuts || o.movedOut >= o.limit*o.size.Bytes)
}

func (o *output) startTable() error {
	number, path := o.Files.NewPath(manifest.TableExt)
	file, err := o.Files.FS.Create(path, 0o666)
	if err != nil {
		return err
	}
	o.number, o.path, o.streak, o.opts.Filter.Salt = number, path, 0, number
	o.writer.Start(file, o.opts)
	return nil
}

func (o *output) finishTable() error {
	if o.number == 0 {
		return nil
	}
	size, err := o.writer.Finish()
	if err != nil {
		return err
	}
	file, err := o.Files.Open(o.number, size, o.baseSeq)
	if err != nil {
		return err
	}
	o.number = 0
	o.edit.Add, o.edit.Created = append(o.edit.Add, tree.Whole(file)), append(o.edit.Created, file)
	return nil
}

// finish makes all that was added durable.
func (o *output) finish() error {
	if err := o.finishValues(); err != nil {
		return err
	}
	return o.finishTable()
}

// close ends the output. After a failure the caller releases the edit.
func (o *output) close() {
	if o.number != 0 {
		o.writer.Abort()
		o.Files.Discard(o.path)
	}
	if o.values != nil {
		o.values.Abort()
	}
	writers.Put(o.writer)
}
