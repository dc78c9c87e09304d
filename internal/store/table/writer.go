package table

import (
	"bytes"
	"errors"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/internal/store/block"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wire"
)

const (
	// Writes are aligned multiples of this, which lets Linux cache the file in
	// large pages. That takes about 4% off an uncached lookup.
	writeBytes = 256 << 10

	sketchPrecision = 12
)

// WriterOptions come from Settings.Options.
type WriterOptions struct {
	BlockBytes int
	Codec      Codec
	Filter     filter.Options
	Prefix     PrefixRule
	Stamp      uint64
}

// Writer writes tables one after another, reusing its memory: Start, Add, and
// Finish or Abort. The zero value is ready.
type Writer struct {
	opts    WriterOptions
	props   Properties
	file    vfs.File
	out     []byte // not yet written; it belongs at offset
	offset  int64
	err     error
	lastKey []byte

	block      block.Builder
	separator  []byte // before the block being filled
	partition  indexBuilder
	partitions []partition

	keys, prefixes filter.Builder
	lastPrefix     []byte
	sketch         *hll.Sketch
	expiries       expiries
	scratch        []byte
}

type partition struct{ separator, data []byte }

// Start begins a table in file, which the writer now owns.
func (w *Writer) Start(file vfs.File, opts WriterOptions) {
	w.opts, w.file, w.out, w.offset = opts, file, w.out[:0], 0
	w.props = Properties{Stamp: opts.Stamp, FilterKind: opts.Filter.Kind, FilterRate: 1, Keyed: opts.Filter.Hasher.Keyed()}
	w.partitions, w.expiries = w.partitions[:0], expiries{}
	w.lastKey, w.lastPrefix, w.separator = w.lastKey[:0], w.lastPrefix[:0], w.separator[:0]
	w.block.Finish()
	w.partition.reset()
	if opts.Filter.Kind != filter.KindNone {
		w.props.FilterBits, w.props.Prefix = opts.Filter.BitsPerKey, opts.Prefix
	}
	w.sketch, w.err = NewSketch(opts.Filter.Hasher)
	w.err = errors.Join(w.err, w.keys.Reset(opts.Filter), w.prefixes.Reset(opts.Filter))
}

// Size returns about how large the table is so far, and Entries how many it has.
func (w *Writer) Size() int64    { return w.Stored() + int64(w.block.Size()) }
func (w *Writer) Entries() int64 { return w.props.Entries }

// LastKey returns the key of the last entry added.
func (w *Writer) LastKey() []byte { return w.lastKey }

// Stored returns the size of the blocks that are finished.
func (w *Writer) Stored() int64 { return w.offset + int64(len(w.out)) }

// Add appends an entry, in the order of an entry.Source. A Seq of zero stands
// for the table's base sequence number, which the manifest keeps.
func (w *Writer) Add(e *entry.Entry) error {
	p := &w.props
	shared := entry.SharedPrefix(w.lastKey, e.Key)
	repeated := shared == len(e.Key) && p.Entries > 0
	size := int64(len(e.Key) + len(e.Value))

	// A large value starts a block, so that lookups of its neighbours do not read it.
	if filled := w.block.Size(); filled >= w.opts.BlockBytes || (filled > 0 && len(e.Value) > 4*w.opts.BlockBytes) {
		w.finishBlock()
		if repeated {
			w.separator = append(append(w.separator[:0], e.Key...), 0)
		} else {
			w.separator = append(w.separator[:0], e.Key[:shared+1]...)
		}
	}
	w.block.Add(e, shared)
	if repeated {
		p.ShadowedBytes += size
	} else {
		w.addKey(e)
		w.lastKey = append(w.lastKey[:shared], e.Key[shared:]...)
	}
	p.Entries++
	p.RawBytes += size
	p.MaxSeq = max(p.MaxSeq, e.Seq)
	if e.Kind == entry.Delete {
		p.Tombstones++
	} else if e.Expires != 0 {
		w.expiries.add(e.Expires, size)
	}
	return w.err
}

// addKey puts a key in the filters. A tombstone's key goes there too: a lookup
// that skipped it would find an older value.
func (w *Writer) addKey(e *entry.Entry) {
	if w.props.Keys++; w.props.Keys == 1 {
		w.props.Smallest = bytes.Clone(e.Key)
	}
	hash := w.opts.Filter.Hasher.Sum64(e.Key)
	if e.Kind == entry.Put {
		w.sketch.AddHash(hash)
	}
	if w.opts.Filter.Kind == filter.KindNone {
		return
	}
	w.keys.AddHash(hash)
	if w.opts.Prefix != (PrefixRule{}) {
		if prefix := w.opts.Prefix.Cut(e.Key); prefix != nil && !bytes.Equal(prefix, w.lastPrefix) {
			w.prefixes.Add(prefix)
			w.props.Prefixes++
			w.lastPrefix = append(w.lastPrefix[:0], prefix...)
		}
	}
}

func (w *Writer) finishBlock() {
	w.partition.add(w.separator, w.writeBlock(w.block.Finish(), w.opts.Codec))
	w.props.DataBlocks++
	if w.partition.full() {
		w.finishPartition()
	}
}

func (w *Writer) finishPartition() {
	separator := bytes.Clone(w.partition.separators[0])
	w.scratch = w.partition.finish(w.scratch[:0])
	w.partitions = append(w.partitions, partition{separator, bytes.Clone(w.scratch)})
}

func (w *Writer) writeBlock(data []byte, codec Codec) Handle {
	offset := w.Stored()
	w.out = appendBlock(w.out, data, codec, offset)
	handle := Handle{offset, w.Stored() - offset}
	if len(w.out) >= writeBytes {
		w.flush(len(w.out) - len(w.out)%writeBytes)
	}
	return handle
}

// flush writes the first n bytes of w.out.
func (w *Writer) flush(n int) {
	if w.err == nil {
		_, w.err = w.file.WriteAt(w.out[:n], w.offset)
	}
	w.offset, w.out = w.offset+int64(n), append(w.out[:0], w.out[n:]...)
}

// Finish completes, syncs and closes the file, and returns its size.
func (w *Writer) Finish() (int64, error) {
	if w.block.Size() > 0 {
		w.finishBlock()
	}
	w.props.Largest, w.props.DataBytes = w.lastKey, w.Stored()
	w.props.StaleAt = w.expiries.when(w.props.RawBytes / 3)

	var directory wire.Encoder
	named := func(name string, data []byte, err error) {
		w.err = errors.Join(w.err, err)
		handle := w.writeBlock(data, Raw)
		directory.Bytes([]byte(name))
		directory.Uint(uint64(handle.Offset))
		directory.Uint(uint64(handle.Size))
	}
	if w.props.Keys > 0 && w.err == nil {
		named(indexBlock, w.writeIndex(), nil)
		if w.opts.Filter.Kind != filter.KindNone {
			data, rate, err := w.build(&w.keys)
			w.props.FilterRate = rate
			named(filterBlock, data, err)
		}
		if w.props.Prefix != (PrefixRule{}) {
			data, _, err := w.build(&w.prefixes)
			named(prefixFilterBlock, data, err)
		}
		data, err := w.sketch.AppendBinary(w.scratch[:0])
		named(sketchBlock, data, err)
	}
	named(propertiesBlock, w.props.encode(), nil)
	handle := w.writeBlock(directory, Raw)
	w.out = appendFooter(w.out, handle)
	if w.flush(len(w.out)); w.err == nil {
		w.err = w.file.Sync()
	}
	file := w.file
	w.file = nil
	return w.offset, errors.Join(w.err, file.Close())
}

// writeIndex writes the partitions and returns the top of the index.
func (w *Writer) writeIndex() []byte {
	if len(w.partition.ends) > 0 {
		w.finishPartition()
	}
	var top indexBuilder
	for _, p := range w.partitions {
		top.add(p.separator, w.writeBlock(p.data, Raw))
	}
	return top.finish(nil)
}

func (w *Writer) build(b *filter.Builder) (data []byte, rate float64, err error) {
	if w.scratch, err = b.AppendFilter(w.scratch[:0]); err != nil {
		return nil, 0, err
	}
	f, err := filter.Load(w.scratch, w.opts.Filter.Hasher)
	if err != nil {
		return nil, 0, err
	}
	return w.scratch, f.Rate(), nil
}

// Abort closes the file of an unfinished table, if there is one.
func (w *Writer) Abort() {
	if w.file != nil {
		_ = w.file.Close() // the caller removes it
		w.file = nil
	}
}
