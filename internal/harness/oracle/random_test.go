package oracle

import (
	"bytes"
	"slices"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

func (o *oracle) options() *engine.Options {
	return &engine.Options{
		Durability:      engine.Durability(o.IntN(3)),
		MemtableBytes:   4 << 10 << o.IntN(7),
		CacheBytes:      1 << o.IntN(21),
		BlockBytes:      64 << o.IntN(7),
		Compression:     sstable.Compression(o.IntN(2)),
		MaxOpenFiles:    o.IntN(20),
		LargeValueBytes: []int{1, 16, 100, -1}[o.IntN(4)],
		Filter: engine.FilterOptions{
			RangeBitsPerKey: []float64{0, 2, 12}[o.IntN(3)],
			Kind:            filter.Kind(o.IntN(4)),
			BitsPerKey:      1 + 20*o.Float64(),
			Uniform:         o.IntN(4) == 0,
			Keyed:           o.IntN(4) == 0,
			MemoryBytes:     max(0, o.Int64N(9000)-6000),
			Prefix:          []sstable.PrefixRule{{}, {Length: 1}, {Length: 3}, {Delimiter: "/"}}[o.IntN(4)],
		},
	}
}

var keyParts = []string{"", "\x00", "\xff", "/", "a", "b", "ab/", "seven..", "eight...", "a part that is longer than the others"}

// key joins a few parts, so that keys are often prefixes of one another.
func (o *oracle) key() []byte {
	key := []byte{}
	for range o.keyParts {
		key = append(key, keyParts[o.IntN(len(keyParts))]...)
	}
	return key
}

// value is mostly short, sometimes empty, and now and then more than a memtable.
func (o *oracle) value() []byte {
	size := o.IntN(1 << o.IntN(9))
	if o.IntN(500) == 0 {
		size = 10_000
	}
	value := make([]byte, size)
	for i := range o.IntN(size + 1) {
		value[i] = byte(o.Uint32())
	}
	return value
}

// span is mostly narrow, so that deletions leave the store something to hold.
func (o *oracle) span() (start, end []byte) {
	bounds := [][]byte{o.key(), o.key()}
	switch o.IntN(30) {
	case 0:
		return bounds[0], nil
	case 1, 2, 3:
		slices.SortFunc(bounds, bytes.Compare)
		return bounds[0], bounds[1]
	}
	return bounds[0], append(bytes.Clone(bounds[0]), 'b')
}
