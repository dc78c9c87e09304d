package compaction

import (
	"bytes"
	"context"
	"slices"

	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/memtable"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Flush writes m, which takes no more writes, as a new run on top of t.
func (c *Compactor) Flush(t *tree.Tree, m *memtable.Table, h *Horizon) (*tree.Edit, error) {
	seq := m.Published()
	edit := &tree.Edit{FlushedSeq: seq, Deleted: m.Deleted(seq)}
	keys := m.Source(entry.Span{}, seq)
	first := keys.SeekGE(nil)
	if first == nil {
		return edit, nil
	}
	item := budget.Item{Span: entry.Span{Lower: bytes.Clone(first.Key)}, Keys: float64(m.Len())}
	item.Span.Upper = entry.After(keys.SeekLT(nil).Key)
	bits := c.bitsFor(slices.Insert(t.Items(), 0, []budget.Item{item}), 0, 0)

	out := c.newOutput(t, h, bits, seq, edit)
	if err := c.write(context.Background(), h.Deleted.Hide(m.History()), t.Runs, h, out); err != nil {
		return nil, err
	}
	return edit, nil
}
