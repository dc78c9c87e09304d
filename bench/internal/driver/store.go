// Package driver puts Tamis and its peers behind one interface, with settings
// that match.
package driver

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Engine names a store.
type Engine string

// The engines.
const (
	Tamis  Engine = "tamis"
	Pebble Engine = "pebble"
	Badger Engine = "badger"
	Bolt   Engine = "bbolt"
	Pogreb Engine = "pogreb"
)

// Memtables is how many memtables each engine may have at once.
const Memtables = 3

// The peers can keep values out of their trees, which speeds them up from this size on.
const separateValueBytes = 1 << 10

// Settings are what a benchmark asks of every engine.
type Settings struct {
	Keys          int64   `json:"keys"`
	ValueBytes    int     `json:"value_bytes"`
	BitsPerKey    float64 `json:"bits_per_key"`
	CacheBytes    int64   `json:"cache_bytes"`
	MemtableBytes int64   `json:"memtable_bytes"`
	Seed          uint64  `json:"seed"`
}

// Reference returns the settings of the reference workload.
func Reference() Settings {
	return Settings{Keys: 5_000_000, ValueBytes: 100, BitsPerKey: 10, CacheBytes: 32 << 20, MemtableBytes: 4 << 20, Seed: 1}
}

// filterBytes is the memory that Tamis holds beside its cache. An engine that
// keeps its filters in its cache, or has none, gets it as cache.
func (s Settings) filterBytes() int64 { return int64(float64(s.Keys) * s.BitsPerKey / 8) }

// blocks is about how many data blocks the store has.
func (s Settings) blocks() int64 {
	return min(s.Keys, s.Keys*int64(dataset.KeyBytes+s.ValueBytes)/4096)
}

// MemoryBytes is what each engine may use for cache, memtables and filters together.
func (s Settings) MemoryBytes() int64 {
	return s.CacheBytes + Memtables*s.MemtableBytes + s.filterBytes()
}

// CheckRoom returns an error if so many stores cannot possibly fit in dir, which
// would otherwise come out only when the disk is full.
func (s Settings) CheckRoom(dir string, stores int) error {
	least := int64(stores) * s.Keys * int64(s.ValueBytes/2+8)
	if free := meter.FreeBytes(dir); meter.Figure(least) > free {
		return fmt.Errorf("the stores need more than %s, and the disk has %s free; lower --keys or --value-size, or choose another --dir",
			term.Bytes(least), term.Bytes(int64(free)))
	}
	return nil
}

// WarmUpLookups is how many random hits fill the cache and load the indexes.
func (s Settings) WarmUpLookups() int64 { return min(s.CacheBytes/1024+s.Keys/500, 2*s.Keys) }

// Config says how to open one store.
type Config struct {
	Settings
	Engine Engine
	// Defaults leaves everything but durability as the engine ships it.
	Defaults bool
	Synced   bool
	// Frozen promises that nothing will be written. The peers then keep one view
	// for all lookups, and do no background work.
	Frozen bool
	// WritesOnly promises that nothing written is read before Settle.
	WritesOnly bool
	// Ascending promises that each key is put after the one before.
	Ascending bool
	// Writers is how many goroutines write at once, if they are many.
	Writers int
	// Transactions turns on Badger's detection of conflicts.
	Transactions bool
	// Reclaiming lets the peers collect garbage at once, whatever that costs in writes.
	Reclaiming bool
	// Filter is the kind for Tamis. To the peers, any but KindNone means Bloom.
	Filter      filter.Kind
	Uniform     bool    // Tamis: the same bits for every table
	PrefixBytes int     // Tamis: also filter prefixes of this length
	RangeBits   float64 // Tamis: bits per key of range filters
	Mapped      bool    // Tamis: MapTables
	NoWait      bool    // Tamis: Open does not wait for filters and indexes to be loaded
	Seek        bool    // Pebble: look up by SeekPrefixGE with UseL6Filters
	DrainLevel0 bool    // Pebble: compaction is due until level 0 is empty
}

// FillLookups is WarmUpLookups for the cache that the engine really has.
func (c Config) FillLookups() int64 {
	if c.Defaults && c.Engine == Badger { // the others' are no larger than the reference's
		c.CacheBytes = badger.DefaultOptions("").BlockCacheSize
	} else if c.Defaults {
		c.CacheBytes = Reference().CacheBytes
	}
	return c.WarmUpLookups()
}

// Store is an open engine. No method keeps a slice that it was given.
type Store interface {
	Put(key, value []byte) error
	// PutIfAbsent needs to be right for one writer only: Pebble has no such call.
	PutIfAbsent(key, value []byte) (added bool, err error)
	NewBatch() Batch
	NewReader() Reader
	// Scan calls visit for each entry of r until it returns false.
	Scan(r Range, visit func(key, value []byte) bool) error
	// Settle flushes and waits until no background work is due. It returns how
	// much of that time went into making sure, after the work had ended.
	Settle(ctx context.Context) (idle time.Duration, err error)
	Counters() Counters
	Shape() (Shape, error)
	Close() error
}

// Batch gathers writes. It is empty again after Commit.
type Batch interface {
	Put(key, value []byte) error
	Commit() error
}

// Reader looks keys up for one goroutine.
type Reader interface {
	// Get's value is valid until the next call.
	Get(key []byte) (value []byte, found bool, err error)
	Close() error
}

// Range selects a scan: from Start on, or all keys backwards.
type Range struct {
	Start   []byte
	Reverse bool
}

// Counters are running totals. What an engine cannot count is missing.
type Counters struct {
	Reads, BytesRead meter.Figure // of tables and value files, at the engine's file layer
	BytesWritten     meter.Figure // to logs and tables
	Probes           meter.Figure // tables whose range held the key
	Rejections       meter.Figure // filters that said no
	Maybes           meter.Figure // filters that did not, rightly or wrongly
	FalsePositives   meter.Figure
	// Predicted is FalsePositives as the filters' own rates foretell it.
	Predicted meter.Figure
	Stalls    meter.Figure
}

func noCounters() Counters {
	m := meter.Missing()
	return Counters{m, m, m, m, m, m, m, m, m}
}

// mappedCounters are those of an engine that maps its files, and so makes no reads.
func mappedCounters() Counters {
	c := noCounters()
	c.BytesWritten = meter.ReadKernel().WrittenBytes
	return c
}

// Add adds what was counted between before and after.
func (c *Counters) Add(before, after Counters) {
	c.Reads += after.Reads - before.Reads
	c.BytesRead += after.BytesRead - before.BytesRead
	c.BytesWritten += after.BytesWritten - before.BytesWritten
	c.Probes += after.Probes - before.Probes
	c.Rejections += after.Rejections - before.Rejections
	c.Maybes += after.Maybes - before.Maybes
	c.FalsePositives += after.FalsePositives - before.FalsePositives
	c.Predicted += after.Predicted - before.Predicted
	c.Stalls += after.Stalls - before.Stalls
}

// Shape describes a store's tree.
type Shape struct {
	Levels            []Level      `json:"levels"` // those that hold tables
	FilterBytes       int64        `json:"filter_bytes"`
	RangeFilterBytes  int64        `json:"range_filter_bytes,omitempty"`
	FilterMemoryBytes meter.Figure `json:"filter_memory_bytes"`
	// FloorPerMiss is the fewest false positives that any filters of this size allow in this tree.
	FloorPerMiss meter.Figure `json:"floor_per_miss"`
}

// Level is one level of a tree, or the sum of them.
type Level struct {
	Level   int   `json:"level"`
	Runs    int64 `json:"runs"`
	Tables  int64 `json:"tables"`
	Bytes   int64 `json:"bytes"`
	Entries int64 `json:"entries"`
}

func (l Level) String() string { return fmt.Sprintf("L%d, %s", l.Level, term.Plural(l.Runs, "run")) }

func peerShape() Shape {
	m := meter.Missing()
	return Shape{FilterMemoryBytes: m, FloorPerMiss: m}
}

// Total sums the levels.
func (s Shape) Total() Level {
	var sum Level
	for _, l := range s.Levels {
		sum.Runs += l.Runs
		sum.Tables += l.Tables
		sum.Bytes += l.Bytes
		sum.Entries += l.Entries
	}
	return sum
}

// BitsPerKey returns the measured filter bits for each entry: those in memory
// where the engine tells, or else those in its tables.
func (s Shape) BitsPerKey() meter.Figure {
	size := s.FilterMemoryBytes
	if !size.Known() {
		size = meter.Figure(s.FilterBytes)
	}
	return 8 * size / meter.Figure(s.Total().Entries)
}

// Open opens or creates the store in dir.
func Open(ctx context.Context, dir string, c Config) (Store, error) {
	switch c.Engine {
	case Tamis:
		return openTamis(ctx, dir, c)
	case Pebble:
		return openPebble(dir, c)
	case Badger:
		return openBadger(dir, c)
	case Bolt:
		return openBolt(dir, c)
	case Pogreb:
		return openPogreb(dir, c)
	}
	return nil, fmt.Errorf("no engine %q", c.Engine)
}

// DiskBytes returns the size of the files of the closed store in dir, without
// the logs that Pebble keeps for reuse.
func DiskBytes(dir string) (int64, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return 0, err
	}
	var sum int64
	for _, entry := range entries {
		info, err := entry.Info()
		if err != nil {
			return 0, err
		}
		if filepath.Ext(entry.Name()) != ".log" {
			sum += info.Size()
		}
	}
	return sum, nil
}

// awaitQuiet stands in for the WaitIdle that the peers lack. It polls until busy
// has been false for the whole of quiet, and returns that last stretch.
func awaitQuiet(ctx context.Context, quiet time.Duration, busy func() bool) (time.Duration, error) {
	for since := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if busy() {
			since = time.Now()
		} else if idle := time.Since(since); idle >= quiet {
			return idle, nil
		}
	}
}
