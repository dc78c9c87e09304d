package sstable

import (
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Info describes a table file.
type Info struct {
	Size       int64  `json:"size"`     // of the file
	Smallest   []byte `json:"smallest"` // the first key
	Largest    []byte `json:"largest"`  // the last key
	Entries    int64  `json:"entries"`  // every version of every key
	Keys       int64  `json:"keys"`     // distinct keys, deleted ones included
	Tombstones int64  `json:"tombstones"`
	RawBytes   int64  `json:"raw_bytes"` // keys and values, before compression

	DataBlocks int64       `json:"data_blocks"`
	DataBytes  int64       `json:"data_bytes"`
	IndexBytes int64       `json:"index_bytes"` // the partitions; the named block "index" leads to them
	Blocks     []BlockInfo `json:"blocks"`      // the named blocks

	FilterKind        filter.Kind `json:"filter_kind"`
	FilterBytes       int64       `json:"filter_bytes"`
	FilterRate        float64     `json:"predicted_rate"` // predicted false-positive rate
	Keyed             bool        `json:"keyed"`          // the filters need the secret of a store
	Prefix            PrefixRule  `json:"prefix"`
	Prefixes          int64       `json:"prefixes"` // distinct prefixes in the prefix filter
	PrefixFilterBytes int64       `json:"prefix_filter_bytes"`
	RangeFilterBytes  int64       `json:"range_filter_bytes"`

	// A store's table holds only references to its large values.
	ValueBytes int64 `json:"value_bytes"` // their stored size
	ValueFiles int   `json:"value_files"` // how many files they are in
}

// BlockInfo locates a named block: one that holds the table's filter, properties
// or the like, and none of its entries.
type BlockInfo struct {
	Name   string `json:"name"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"`
}

// Inspect describes the table at path without reading its data. An error for a
// damaged file matches engine.ErrCorrupt.
func Inspect(path string) (Info, error) {
	file, err := vfs.OS{}.Open(path)
	if err != nil {
		return Info{}, err
	}
	defer file.Close()
	r, err := table.Open(file, path)
	if err != nil {
		return Info{}, err
	}
	info := Info{
		Size: r.Size, Smallest: r.Smallest, Largest: r.Largest,
		Entries: r.Entries, Keys: r.Keys, Tombstones: r.Tombstones, RawBytes: r.RawBytes,
		DataBlocks: r.DataBlocks, DataBytes: r.DataBytes, IndexBytes: r.IndexBytes(),
		FilterKind: r.FilterKind, FilterBytes: r.KeyFilterBytes, FilterRate: r.FilterRate, Keyed: r.Keyed,
		Prefix: PrefixRule(r.Prefix), Prefixes: r.Prefixes, PrefixFilterBytes: r.PrefixFilterBytes, RangeFilterBytes: r.RangeFilterBytes,
		ValueBytes: r.ValueBytes(), ValueFiles: len(r.Values),
	}
	for _, b := range r.Blocks {
		info.Blocks = append(info.Blocks, BlockInfo{b.Name, b.Offset, b.Size})
	}
	return info, nil
}
