package compactor

import (
	"bytes"
	"cmp"
	"context"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/merge"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// A merge looks at its context this often. A smaller one always completes, so
// that a small store which is only ever opened briefly still gets tidied.
const bytesPerCheck = 512 << 10

// merge adds to edit the replacement of the keys in span of the step's runs. It
// returns where it stopped, which is short of span.Upper if one huge table has made
// the step too large.
func (s *step) merge(span entry.Span, bits float64, edit *tree.Edit) (end []byte, err error) {
	runs := s.tree.Runs[s.first : s.last+1]
	var sources merge.Iter
	var stamp uint64
	limit := int64(20 + 2*len(runs)) // which tables of the usual size do not reach
	for _, run := range runs {
		tables := run.Overlapping(span)
		for _, table := range tables {
			if stamp = max(stamp, stampOf(&table)); isHuge(&table, s.size) {
				limit = hugeTables
			}
		}
		it := new(tree.Iter)
		it.Bulk = true
		it.Open(tables, span)
		sources.Add(s.horizon.oldest().Deleted.Hide(it))
		defer func() { s.BytesRead.Add(it.BytesRead) }()
	}
	out := s.newOutput(s.size, s.horizon, bits, stamp, edit)
	out.relocate, out.limit = s.job.collect, limit
	filter := s.newSieve(s.horizon, s.tree.Runs[s.last+1:])
	if s.job.rewrite || s.job.collect != nil {
		filter.newer = s.tree.Runs[:s.first]
	}
	if end, err = write(s.ctx, &sources, filter, out); end != nil {
		span.Upper = end
	}
	for _, run := range runs {
		edit.Remove = append(edit.Remove, tree.Removal{Run: run.ID, Span: span})
	}
	return span.Upper, err
}

// An ingested table can have any size. One that would make more than this many full
// tables is huge, and a step writes about that many from it.
const hugeTables = 8

func isHuge(t *tree.Table, size compaction.TableSize) bool {
	return t.Stamp == 0 && (t.Size > hugeTables*size.Bytes || t.Entries > hugeTables*size.Entries)
}

// stampOf returns the stamp of a table, which an ingested one does not store.
func stampOf(t *tree.Table) uint64 { return cmp.Or(t.Stamp, t.BaseSeq) }

func (c *Compactor) newSieve(h *Horizon, older []tree.Run) *sieve {
	return &sieve{Horizon: h, prober: prober{hasher: c.Filters.Hasher}, older: older, lastEpoch: -1}
}

// write copies to out what passes the sieve. If out reaches its limit, write
// returns the first key that it left.
func write(ctx context.Context, source entry.Source, s *sieve, out *output) (rest []byte, err error) {
	defer out.close()
	var kept entry.Entry
	var unchecked int64
	for e := source.SeekGE(nil); e != nil; e = source.Next() {
		if unchecked += int64(len(e.Key)+len(e.Value)) + 16; unchecked+out.moved-out.checked >= bytesPerCheck {
			if unchecked, out.checked = 0, out.moved; ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
		}
		if out.atLimit() && !bytes.Equal(e.Key, s.key) {
			return bytes.Clone(e.Key), out.finish()
		}
		ok, err := s.sift(e, &kept)
		if ok {
			err = out.add(&kept)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := source.Err(); err != nil {
		return nil, err
	}
	return nil, out.finish()
}
