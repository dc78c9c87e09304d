package engine

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/sstable"
)

// Durability is what a write survives once its call has returned.
type Durability int

const (
	// Synced writes survive power loss. Concurrent writers share each sync.
	Synced Durability = iota
	// Written writes survive the death of the process.
	Written
	// Buffered writes reach the operating system within about 100 ms. After any
	// crash the store holds a prefix of the writes, as it does in every mode.
	Buffered
)

// Options configure Open. Zero values mean the defaults. Any option may differ
// from one opening to the next.
type Options struct {
	// CacheBytes is the memory for data and index blocks. The default is 32 MiB.
	CacheBytes int64
	// MemtableBytes is the size of a memtable, at most 1 GiB. Up to three exist
	// at once. The default is 16 MiB; less than 4 KiB is rounded up.
	MemtableBytes int64
	Durability    Durability
	Filter        FilterOptions

	// ReadOnly opens an existing store and changes no file. Any number of
	// readers may share a store, but not with a writer.
	ReadOnly bool
	// Follow opens an existing store read-only beside its writer, which may be in any
	// process of this machine, or not be running. Refresh moves it forward.
	Follow bool
	// InMemory keeps the store in memory, and ignores the directory. Close discards
	// it. Checkpoint and Backup save it.
	InMemory bool
	// MustExist makes Open fail with ErrNoStore instead of creating a store.
	MustExist bool

	// MapTables reads tables and value files through memory maps, and without the
	// cache. That is faster if the store fits in memory. Checksums are still checked,
	// and a failing device still gives an error. On Windows it does nothing.
	MapTables bool
	// BlockBytes is the size of a data block before compression. The default is 4096,
	// or 1024 with MapTables, where decoding a block is most of a lookup.
	BlockBytes int
	// Compression is that of new data blocks and large values. The default is Snappy.
	Compression sstable.Compression
	// LargeValueBytes is the size from which a value is kept in a value file, where
	// merges do not copy it. The default is 4096. Negative means never.
	LargeValueBytes int
	// MaxOpenFiles bounds the tables and value files that are open for reading. About twelve
	// more files are open beside them. By default a store opens at most 4096, and
	// all such stores together a quarter of the process's limit. If descriptors
	// run out all the same, idle tables of any store are closed to make room.
	MaxOpenFiles int

	// Logger receives flushes, compactions, stalls, background errors, and a
	// torn log tail that Open drops. It must not call the store. The default is silence.
	Logger *slog.Logger
	// Clock tells the time for expiry, from any goroutine. The default is time.Now.
	Clock func() time.Time

	fs vfs.FS
}

// FilterOptions configure the filters of tables.
type FilterOptions struct {
	// Kind is that of new tables; Compact converts the others. KindNone also
	// ignores the filters that tables have.
	Kind filter.Kind
	// BitsPerKey is the average over the whole store, from 1 to 32. The default
	// is 10. An idle store rewrites tables until it is within 3% of this,
	// if it has more than about 20,000 keys: filters come in whole cache lines.
	BitsPerKey float64
	// Uniform gives every table the same bits per key, for comparison.
	Uniform bool
	// MemoryBytes caps the filters in memory; 0 is no cap. Past it, each filter
	// is weakened as it is loaded, and no file changes.
	MemoryBytes int64
	// Keyed hashes keys with SipHash under a secret in the store's manifest, so
	// that outsiders cannot compute keys that pass the filters.
	Keyed bool
	// Prefix adds a filter of key prefixes to new tables, for IterOptions.Prefix.
	// It takes BitsPerKey for each distinct prefix, beyond the budget.
	Prefix sstable.PrefixRule
	// RangeBitsPerKey, from 1 to 32, gives each table a filter that lets an iterator
	// with bounds skip it unread. It is beyond BitsPerKey, and within MemoryBytes. An
	// idle store adds it to the tables that lack it. 0 is no range filter; try 12.
	RangeBitsPerKey float64
}

const (
	minMemtableBytes       = 4 << 10
	maxMemtableBytes       = 1 << 30
	defaultLargeValueBytes = 4096 // the first size at which BenchmarkValueSize shows puts to gain
)

// resolve checks the options and fills in the defaults.
func resolve(opts *Options) (Options, table.WriterOptions, error) {
	o := *cmp.Or(opts, &Options{})
	var problem string
	switch {
	case o.CacheBytes < 0 || o.CacheBytes > min(math.MaxInt/2, 1<<46):
		problem = fmt.Sprintf("CacheBytes is %d; it must not be negative, or more than the machine can address", o.CacheBytes)
	case o.MemtableBytes < 0 || o.MemtableBytes > maxMemtableBytes:
		problem = fmt.Sprintf("MemtableBytes is %d; it must be between 0 and %d", o.MemtableBytes, maxMemtableBytes)
	case o.Durability < Synced || o.Durability > Buffered:
		problem = fmt.Sprintf("unknown Durability %d", o.Durability)
	case o.InMemory && (o.ReadOnly || o.Follow || o.MustExist):
		problem = "InMemory starts a new store, and so excludes ReadOnly, Follow and MustExist"
	case o.MaxOpenFiles < 0:
		problem = fmt.Sprintf("MaxOpenFiles is %d; it must not be negative", o.MaxOpenFiles)
	case o.Filter.MemoryBytes < 0:
		problem = fmt.Sprintf("Filter.MemoryBytes is %d; it must not be negative", o.Filter.MemoryBytes)
	}
	if problem != "" {
		return o, table.WriterOptions{}, fmt.Errorf("%w: %s", ErrInvalid, problem)
	}
	if o.MapTables {
		o.BlockBytes = cmp.Or(o.BlockBytes, 1024)
	}
	tables, err := table.Settings{
		BlockBytes: o.BlockBytes, Compression: uint8(o.Compression),
		FilterKind: o.Filter.Kind, BitsPerKey: o.Filter.BitsPerKey, Prefix: table.PrefixRule(o.Filter.Prefix), RangeBits: o.Filter.RangeBitsPerKey,
	}.Options()

	o.Filter.BitsPerKey = tables.Filter.BitsPerKey
	o.CacheBytes = cmp.Or(o.CacheBytes, 32<<20)
	o.MemtableBytes = max(cmp.Or(o.MemtableBytes, 16<<20), minMemtableBytes)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	if o.Clock == nil {
		o.Clock = time.Now
	}
	if o.LargeValueBytes = cmp.Or(o.LargeValueBytes, defaultLargeValueBytes); o.LargeValueBytes < 0 {
		o.LargeValueBytes = math.MaxInt
	}
	o.ReadOnly = o.ReadOnly || o.Follow
	if o.InMemory {
		o.fs, o.Durability = vfs.NewMemory(), Buffered
	} else if o.fs == nil {
		o.fs = vfs.OS{}
	}
	return o, tables, err
}

func (f FilterOptions) stored() manifest.Filter {
	return manifest.Filter{
		Kind: f.Kind, BitsPerKey: f.BitsPerKey, Uniform: f.Uniform,
		MemoryBytes: f.MemoryBytes, Keyed: f.Keyed, Prefix: table.PrefixRule(f.Prefix), RangeBitsPerKey: f.RangeBitsPerKey,
	}
}

func filterOptionsOf(f manifest.Filter) FilterOptions {
	return FilterOptions{
		Kind: f.Kind, BitsPerKey: f.BitsPerKey, Uniform: f.Uniform,
		MemoryBytes: f.MemoryBytes, Keyed: f.Keyed, Prefix: sstable.PrefixRule(f.Prefix), RangeBitsPerKey: f.RangeBitsPerKey,
	}
}

// StoredFilterOptions returns the filter options that the store in dir was last
// opened with for writing. Open does not apply them: it goes by its argument.
func StoredFilterOptions(dir string) (FilterOptions, error) {
	state, err := readManifest(vfs.OS{}, dir)
	if err != nil {
		return FilterOptions{}, err
	}
	return filterOptionsOf(state.Filter), nil
}
