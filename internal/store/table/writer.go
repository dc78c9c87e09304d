package table

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/filter/ranges"
	"github.com/tamisdb/tamis/internal/store/values"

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
	RangeBits  float64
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
	indexBytes int64

	keys, prefixes filter.Builder
	ranges         ranges.Builder
	lastPrefix     []byte
	sketch         *hll.Sketch
	expiries       expiries
	sampler        sampler
	values         map[uint64]int64 // bytes in each value file
	scratch        []byte
}

type partition struct{ separator, data []byte }

// Start begins a table in file, which the writer now owns.
func (w *Writer) Start(file vfs.File, opts WriterOptions) {
	w.opts, w.file, w.out, w.offset = opts, file, w.out[:0], 0
	w.props = Properties{Stamp: opts.Stamp, FilterKind: opts.Filter.Kind, FilterRate: 1, Keyed: opts.Filter.Hasher.Keyed()}
	w.props.BlockBytes, w.props.Codec, w.props.MinSeq = int64(opts.BlockBytes), opts.Codec, entry.Latest
	w.partitions, w.expiries = nil, expiries{}
	w.lastKey, w.lastPrefix, w.separator = w.lastKey[:0], w.lastPrefix[:0], w.separator[:0]
	w.block.Finish()
	w.partition.reset()
	w.sampler.reset()
	w.values, w.indexBytes = map[uint64]int64{}, 0
	if opts.Filter.Kind != filter.KindNone {
		w.props.FilterBits, w.props.Prefix, w.props.RangeBits = opts.Filter.BitsPerKey, opts.Prefix, opts.RangeBits
	}
	w.sketch, w.err = NewSketch(opts.Filter.Hasher)
	w.err = errors.Join(w.err, w.keys.Reset(opts.Filter), w.prefixes.Reset(opts.Filter), w.ranges.Reset(opts.RangeBits))
}

// Size returns about how large the table is so far, and Entries how many it has.
func (w *Writer) Size() int64    { return w.Stored() + int64(w.block.Size()) }
func (w *Writer) Entries() int64 { return w.props.Entries }

// IndexBytes returns the memory that the index takes until Finish.
func (w *Writer) IndexBytes() int64 { return w.indexBytes }

// LastKey returns the key of the last entry added.
func (w *Writer) LastKey() []byte { return w.lastKey }

// Stored returns the size of the blocks that are finished.
func (w *Writer) Stored() int64 { return w.offset + int64(len(w.out)) }

// Add appends an entry, in the order of an entry.Source. A Seq of zero stands
// for the table's base sequence number, which the manifest keeps.
func (w *Writer) Add(e *entry.Entry) error {
	shared := entry.SharedPrefix(w.lastKey, e.Key)
	if w.endsBlock(e, shared) {
		w.finishBlock()
	}
	if w.block.Size() == 0 && w.props.Entries > 0 {
		w.startBlock(e, shared)
	}
	if len(e.Value) < hugeValueBytes {
		w.block.Add(e, shared)
	} else {
		before, after := w.block.FinishWith(e, shared)
		w.partition.add(w.separator, w.writeHugeBlock(before, e.Value, after))
		w.props.DataBlocks++
	}
	w.count(e, shared)
	return w.err
}

// startBlock prepares the index for a block that begins with e and is not the first.
func (w *Writer) startBlock(e *entry.Entry, shared int) {
	if w.partition.full(shared) {
		w.finishPartition()
	}
	if shared == len(e.Key) { // another version of the last key
		w.separator = append(append(w.separator[:0], e.Key...), 0)
	} else {
		w.separator = append(w.separator[:0], e.Key[:shared+1]...)
	}
}

// count puts an entry in the filters, the sample and the properties.
func (w *Writer) count(e *entry.Entry, shared int) {
	p := &w.props
	size := int64(len(e.Key) + len(e.Value))
	if shared == len(e.Key) && p.Entries > 0 {
		p.ShadowedBytes += size
	} else {
		w.addKey(e)
		w.lastKey = append(w.lastKey[:shared], e.Key[shared:]...)
	}
	p.Entries++
	p.RawBytes += size
	p.MinSeq, p.MaxSeq = min(p.MinSeq, e.Seq), max(p.MaxSeq, e.Seq)
	if e.Kind == entry.Delete {
		p.Tombstones++
		return
	}
	if e.Kind == entry.Ref {
		ref := values.ParseRef(e.Value)
		w.values[ref.File] += ref.Stored
		size += ref.Stored
	} else {
		p.LargestValue = max(p.LargestValue, int64(len(e.Value)))
	}
	if w.sampler.add(e, size); e.Expires != 0 {
		w.expiries.add(e.Expires, size)
		p.FirstExpiry = min(cmp.Or(p.FirstExpiry, e.Expires), e.Expires)
	}
}

// endsBlock reports whether e, which shares so many bytes with the key before
// it, starts a new block.
func (w *Writer) endsBlock(e *entry.Entry, shared int) bool {
	filled := w.block.Size()
	// A block is much larger than the separator after it, so that the index stays
	// small however long the keys are.
	if shared > shortSeparator && filled < blockPerSeparator*shared {
		return false
	}
	// A large value starts a block, so that lookups of its neighbours do not read it.
	return filled >= w.opts.BlockBytes || (filled > 0 && len(e.Value) > 4*w.opts.BlockBytes)
}

// addKey puts a key in the filters. A tombstone's key goes there too: a lookup
// that skipped it would find an older value.
func (w *Writer) addKey(e *entry.Entry) {
	if w.props.Keys++; w.props.Keys == 1 {
		w.props.Smallest = bytes.Clone(e.Key)
	}
	hash := w.opts.Filter.Hasher.Sum64(e.Key)
	if entry.HasValue(e) {
		w.sketch.AddHash(hash)
	}
	if w.opts.Filter.Kind == filter.KindNone {
		return
	}
	if w.keys.AddHash(hash); w.opts.RangeBits != 0 {
		w.ranges.Add(e.Key)
	}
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
}

func (w *Writer) finishPartition() {
	separator := bytes.Clone(w.partition.separators[0])
	w.scratch = w.partition.finish(w.scratch[:0])
	w.partitions = append(w.partitions, partition{separator, bytes.Clone(w.scratch)})
	w.indexBytes += int64(len(separator) + len(w.scratch))
}

func (w *Writer) writeBlock(data []byte, codec Codec) Handle {
	offset := w.Stored()
	w.out = appendBlock(w.out, data, codec, offset)
	handle := Handle{offset, w.Stored() - offset}
	w.flushAligned()
	return handle
}

func (w *Writer) flushAligned() {
	if len(w.out) >= writeBytes {
		w.flush(len(w.out) - len(w.out)%writeBytes)
	}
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
	if len(w.partition.ends) > 0 {
		w.finishPartition()
	}
	w.props.Largest, w.props.DataBytes, w.props.MinSeq = w.lastKey, w.Stored(), min(w.props.MinSeq, w.props.MaxSeq)
	for _, file := range slices.Sorted(maps.Keys(w.values)) {
		w.props.Values = append(w.props.Values, ValueUse{file, w.values[file]})
	}
	w.props.StaleAt = w.expiries.when(compaction.WorthRewriting(w.props.RawBytes, w.props.ValueBytes()))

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
		if w.props.RangeBits != 0 {
			data, err := w.ranges.AppendFilter(w.scratch[:0])
			named(rangeFilterBlock, data, err)
		}
		data, err := w.sketch.AppendBinary(w.scratch[:0])
		named(sketchBlock, data, err)
		named(sampleBlock, w.sampler.encode(), nil)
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
