package compaction

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/merge"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A merge looks at its context this often. A smaller one always completes, so
// that a small store which is only ever opened briefly still gets tidied.
const entriesPerCheck = 4096

// merge adds to edit the tables that hold the keys in span of t.Runs[from:to+1].
func (c *Compactor) merge(ctx context.Context, j *Job, t *tree.Tree, from, to int, span entry.Span, bits float64, h *Horizon, edit *tree.Edit) error {
	var sources merge.Iter
	var stamp uint64
	for _, run := range t.Runs[from : to+1] {
		tables := run.Overlapping(span)
		for _, table := range tables {
			stamp = max(stamp, cmp.Or(table.Stamp, table.BaseSeq)) // an ingested table has no stamp
		}
		it := new(tree.Iter)
		it.Bulk = true
		it.Open(tables, span)
		sources.Add(h.Deleted.Hide(it))
		defer func() { c.BytesRead.Add(it.BytesRead) }()
	}
	out := c.newOutput(t, h, bits, stamp, edit)
	if j.bits != 0 {
		// The parts could be joined again, and then need new filters again.
		out.streakCuts = 0
	}
	return c.write(ctx, &sources, t.Runs[to+1:], h, out)
}

// write copies source to out, less what no reader can see. The older runs are
// those beneath the output.
func (c *Compactor) write(ctx context.Context, source entry.Source, older []tree.Run, h *Horizon, out *output) (err error) {
	defer func() { out.close(err != nil) }()
	var key []byte
	epoch, count := -1, 0
	for e := source.SeekGE(nil); e != nil; e = source.Next() {
		if count++; count%entriesPerCheck == 0 && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		newKey, previous := epoch < 0 || !bytes.Equal(e.Key, key), epoch
		epoch = h.epoch(e.Seq)
		if newKey {
			key = append(key[:0], e.Key...)
		} else if epoch == previous {
			continue
		}
		kept := entry.Entry{Key: e.Key, Kind: entry.Delete}
		// An expired value becomes a tombstone, lest it uncover an older one.
		if e.Kind == entry.Put && !e.Expired(h.Now) {
			kept.Kind, kept.Value, kept.Expires = entry.Put, e.Value, e.Expires
		} else if epoch == 0 && !c.mayHold(older, e.Key) {
			continue
		}
		if e.Seq > h.Seq {
			kept.Seq = e.Seq
		}
		if err := out.add(&kept, newKey); err != nil {
			return err
		}
	}
	if err := source.Err(); err != nil {
		return err
	}
	return out.finishTable()
}

// mayHold asks the filters of runs, so most tombstones that shadow nothing go
// at once, and do not wait until they reach the bottom.
func (c *Compactor) mayHold(runs []tree.Run, key []byte) bool {
	hash := c.Filters.Hasher.Sum64(key)
	return slices.ContainsFunc(runs, func(run tree.Run) bool {
		t := run.Covering(key)
		return t != nil && t.Filters.MayContain(key, hash)
	})
}
