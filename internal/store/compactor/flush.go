package compactor

import (
	"bytes"
	"context"
	"slices"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Flush writes m, which takes no more writes, as a new run on top of t. Its large
// values stay where they are, unless that is one of the files in unsynced.
func (c *Compactor) Flush(t *tree.Tree, m *recent.Writes, h *Horizon, unsynced []*tree.ValueFile) (*tree.Edit, error) {
	seq := m.Published()
	edit := &tree.Edit{FlushedSeq: seq, Deleted: m.Deleted(seq)}
	keys := m.Source(entry.Span{}, seq)
	first := keys.SeekGE(nil)
	if first == nil {
		return edit, nil
	}
	item := budget.Item{Span: entry.Span{Lower: bytes.Clone(first.Key)}, Keys: float64(m.Keys.Len())}
	item.Span.Upper = entry.After(keys.SeekLT(nil).Key)
	bits := c.bitsFor(slices.Insert(t.Items(), 0, []budget.Item{item}), 0, 0)

	out := c.newOutput(c.describe(t, h).TableSize(), h, bits, seq, edit)
	out.relocate = valueSet{}
	for _, file := range unsynced {
		out.relocate[file] = true
	}
	if _, err := write(context.Background(), m.History(), c.newSieve(h, t.Runs), out); err != nil {
		edit.Release()
		return nil, err
	}
	return edit, nil
}

// Build writes source, which has one version of each key and no tombstones, as the
// tables of a tree of its own with about this many entries and bytes. They have no
// sequence number yet.
func (c *Compactor) Build(ctx context.Context, source entry.Source, entries, size int64) (*tree.Edit, error) {
	h, edit := &Horizon{Readers: []Reader{{Seq: entry.Latest}}}, &tree.Edit{}
	whole := compaction.Tree{MemtableBytes: c.MemtableBytes, Runs: []compaction.Run{{Tables: []compaction.Table{{Bytes: size, Entries: entries}}}}}
	out := c.newOutput(whole.TableSize(), h, c.Filters.BitsPerKey, 0, edit)
	if _, err := write(ctx, source, c.newSieve(h, nil), out); err != nil {
		edit.Release()
		return nil, err
	}
	return edit, nil
}
