package compaction

import (
	"sync"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

const (
	// A table ends after a streak of this many tombstones, as at the head of a
	// queue, so that they can be merged down without the keys around them.
	longStreak = 64
	// An output makes few such cuts, so that joining tierWidth small tables
	// always leaves fewer.
	maxStreakCuts = tierWidth / 2
)

// output cuts a stream of entries into tables.
type output struct {
	files   *tree.Files
	writer  *table.Writer
	opts    table.WriterOptions
	size    tableSize
	baseSeq uint64
	edit    *tree.Edit

	number     uint64 // of the table being written; 0 between tables
	path       string
	streak     int64
	streakCuts int // still allowed
}

// A writer keeps megabytes of buffers for building filters.
var writers = sync.Pool{New: func() any { return new(table.Writer) }}

func (c *Compactor) newOutput(t *tree.Tree, h *Horizon, bits float64, stamp uint64, edit *tree.Edit) *output {
	opts := c.Table
	opts.Filter.BitsPerKey, opts.Filter.Hasher, opts.Stamp = bits, c.Filters.Hasher, stamp
	return &output{
		files: c.Files, writer: writers.Get().(*table.Writer), opts: opts,
		size: c.tableSize(t), baseSeq: h.Seq, edit: edit, streakCuts: maxStreakCuts,
	}
}

// add appends e. The versions of one key stay in one table.
func (o *output) add(e *entry.Entry, newKey bool) error {
	if o.number != 0 && newKey && (o.full() || o.endsStreak(e)) {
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

// full never holds for a table that smallTables would join again. Size alone
// could, since it counts the last block before compression.
func (o *output) full() bool {
	return (o.writer.Size() >= o.size.bytes && o.writer.Stored() >= o.size.bytes/tierWidth) || o.writer.Entries() >= o.size.entries
}

func (o *output) endsStreak(e *entry.Entry) bool {
	if o.streak < longStreak || e.Kind == entry.Delete || o.streakCuts == 0 || !tombstoneHeavy(o.streak, o.writer.Entries()) {
		return false
	}
	o.streakCuts--
	return true
}

func tombstoneHeavy(tombstones, entries int64) bool { return 4*tombstones >= entries }

func (o *output) startTable() error {
	number, path := o.files.NewPath(manifest.TableExt)
	file, err := o.files.FS.Create(path, 0o666)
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
	file, err := o.files.Open(o.number, size, o.baseSeq)
	if err != nil {
		return err
	}
	o.number = 0
	o.edit.Add, o.edit.Created = append(o.edit.Add, tree.Whole(file)), append(o.edit.Created, file)
	return nil
}

// close ends the output. After a failure it discards everything written.
func (o *output) close(failed bool) {
	if o.number != 0 {
		o.writer.Abort()
		o.files.Discard(o.path)
	}
	if failed {
		o.edit.Release()
	}
	writers.Put(o.writer)
}
