package table

import (
	"cmp"
	"context"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// CopyBlocks fills a table that was just started with the data blocks of r, as
// they are stored. So the table gets new filters without being compressed again.
func (w *Writer) CopyBlocks(ctx context.Context, r *Reader, cost *Cost) error {
	it := Iter{Bulk: true}
	defer func() { *cost = it.Cost }()
	it.Open(r)
	it.block.BaseSeq = 0 // the properties describe the numbers that are stored
	w.props.BlockBytes, w.props.Codec = r.BlockBytes, r.Codec
	var copied place
	for e := it.SeekGE(nil); e != nil && w.err == nil; e = it.Next() {
		shared := entry.SharedPrefix(w.lastKey, e.Key)
		if it.at != copied {
			if ctx.Err() != nil && w.Stored() > writeBytes { // a small table is as good as done
				return context.Cause(ctx)
			}
			// A block's checksum holds only at its own offset.
			if copied = it.at; copied.Offset != w.Stored() {
				return r.corrupt(copied.Offset, "the index skips part of the data")
			}
			if w.props.Entries > 0 {
				w.startBlock(e, shared)
			}
			w.out = append(w.out, it.data.stored[copied.Offset-it.data.offset:][:copied.Size]...)
			w.partition.add(w.separator, copied.Handle)
			w.props.DataBlocks++
			w.flushAligned()
		}
		w.count(e, shared)
	}
	return cmp.Or(it.Err(), w.err)
}
