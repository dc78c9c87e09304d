package driver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

type pebbleStore struct {
	db     *pebble.DB
	fs     *countingFS
	write  *pebble.WriteOptions
	config Config
}

// pebbleIndexBytes is about what an index holds for each data block.
const pebbleIndexBytes = 25

// pebbleTableBytes is the size of a table in level 0, as Pebble ships.
const pebbleTableBytes = 2 << 20

func openPebble(dir string, c Config) (Store, error) {
	s := &pebbleStore{fs: &countingFS{FS: vfs.Default}, write: pebble.NoSync, config: c}
	if c.Synced {
		s.write = pebble.Sync
	}
	opts := &pebble.Options{FS: s.fs, Logger: quietLogger{pebble.DefaultLogger}}
	if !c.Defaults {
		// Pebble charges memtables and filters to its cache, so that gets the whole sum.
		opts.CacheSize = c.MemoryBytes()
		opts.MemTableSize = uint64(c.MemtableBytes)
		opts.MemTableStopWritesThreshold = Memtables
		// Tables shrink with a small memtable, as Tamis's do. The filter of a large
		// table would not fit a shard of a small cache, and be read for every lookup.
		opts.TargetFileSizes[0] = min(c.MemtableBytes/2, pebbleTableBytes)
		// From a lower bound of one, it would add a compaction only when far behind.
		opts.CompactionConcurrencyRange = func() (int, int) { return runtime.GOMAXPROCS(0), runtime.GOMAXPROCS(0) }
		// The deeper levels inherit what level 0 is given. One index block for each
		// table saves every lookup a step, but only if they all stay in the cache.
		if c.blocks()*pebbleIndexBytes < c.CacheBytes/4 {
			opts.Levels[0].IndexBlockSize = 256 << 10
		}
		// The table format stays the row format. The columnar one makes larger tables
		// of these keys for no clear gain in speed, but separate values need it.
		if c.ValueBytes >= separateValueBytes {
			opts.FormatMajorVersion = pebble.FormatNewest
			rewriteAge := time.Hour
			if c.Reclaiming {
				rewriteAge = 0
			}
			opts.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
				return pebble.ValueSeparationPolicy{Enabled: true, MinimumSize: separateValueBytes,
					MaxBlobReferenceDepth: 10, RewriteMinimumAge: rewriteAge, TargetGarbageRatio: 0.2}
			}
		}
		if c.Filter != filter.KindNone {
			opts.Levels[0].FilterPolicy = bloom.FilterPolicy(math.Round(c.BitsPerKey))
		}
	}
	if c.DrainLevel0 {
		opts.L0CompactionThreshold, opts.L0CompactionFileThreshold = 1, 1
	}
	if c.Frozen {
		opts.DisableAutomaticCompactions = true
		opts.DisableTableStats = true
		opts.Experimental.ReadSamplingMultiplier = -1
	}
	var err error
	if s.db, err = pebble.Open(dir, opts); err != nil {
		return nil, err
	}
	return s, nil
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

// Pebble's complaints name files, and so are escaped.
func (l quietLogger) Errorf(format string, args ...any) {
	l.Logger.Errorf("%s", term.Escape(fmt.Appendf(nil, format, args...)))
}

func (l quietLogger) Fatalf(format string, args ...any) {
	l.Logger.Fatalf("%s", term.Escape(fmt.Appendf(nil, format, args...)))
}

func (s *pebbleStore) Put(key, value []byte) error { return s.db.Set(key, value, s.write) }

func (s *pebbleStore) PutIfAbsent(key, value []byte) (bool, error) {
	r := pebbleReader{store: s}
	_, found, err := r.Get(key)
	if err = errors.Join(err, r.Close()); err != nil || found {
		return false, err
	}
	return true, s.Put(key, value)
}

func (s *pebbleStore) NewBatch() Batch { return pebbleBatch{s.db.NewBatch(), s.write} }

type pebbleBatch struct {
	batch *pebble.Batch
	write *pebble.WriteOptions
}

func (b pebbleBatch) Put(key, value []byte) error { return b.batch.Set(key, value, nil) }

func (b pebbleBatch) Commit() error {
	defer b.batch.Reset()
	return b.batch.Commit(b.write)
}

func (s *pebbleStore) NewReader() Reader { return &pebbleReader{store: s} }

// pebbleReader copies no value: it holds on to what lent it until the next call.
type pebbleReader struct {
	store *pebbleStore
	lent  io.Closer
	iter  *pebble.Iterator
	_     [128]byte // keeps two readers off one cache line
}

var withL6Filters = pebble.IterOptions{UseL6Filters: true}

func (r *pebbleReader) Get(key []byte) (value []byte, found bool, err error) {
	if r.iter == nil || !r.store.config.Frozen {
		if err := r.Close(); err != nil {
			return nil, false, err
		}
		if !r.store.config.Seek {
			value, r.lent, err = r.store.db.Get(key)
			return value, err == nil, unless(err, pebble.ErrNotFound)
		}
		if r.iter, err = r.store.db.NewIter(&withL6Filters); err != nil {
			return nil, false, err
		}
		r.lent = r.iter
	}
	// The default comparer's prefix is the whole key.
	if !r.iter.SeekPrefixGE(key) {
		return nil, false, r.iter.Error()
	}
	value, err = r.iter.ValueAndErr()
	return value, true, err
}

func (r *pebbleReader) Close() error {
	lent := r.lent
	if lent == nil {
		return nil
	}
	r.lent, r.iter = nil, nil
	return lent.Close()
}

func (s *pebbleStore) Scan(r Range, visit func(key, value []byte) bool) error {
	it, err := s.db.NewIter(nil)
	if err != nil {
		return err
	}
	if r.Reverse {
		for ok := it.Last(); ok && visit(it.Key(), it.Value()); ok = it.Prev() {
		}
	} else {
		for ok := it.SeekGE(r.Start); ok && visit(it.Key(), it.Value()); ok = it.Next() {
		}
	}
	return it.Close()
}

func (s *pebbleStore) Settle(ctx context.Context) (time.Duration, error) {
	if err := s.db.Flush(); err != nil {
		return 0, err
	}
	var ended int64
	// Pebble's scheduler looks for waiting compactions every 100 ms.
	return awaitQuiet(ctx, 120*time.Millisecond, func() bool {
		m, before := s.db.Metrics(), ended
		ended = m.Compact.Count + m.Flush.Count
		return ended != before || m.Compact.NumInProgress+m.Flush.NumInProgress > 0
	})
}

func (s *pebbleStore) Counters() Counters {
	c := noCounters()
	c.Reads = meter.Figure(s.fs.reads.Load())
	c.BytesRead = meter.Figure(s.fs.bytesRead.Load())
	c.BytesWritten = meter.Figure(s.fs.bytesWritten.Load())
	f := s.db.Metrics().Filter
	c.Rejections, c.Maybes = meter.Figure(f.Hits), meter.Figure(f.Misses)
	if s.config.Seek {
		// Only then does every table probed pass through a filter, where it is counted.
		c.Probes = c.Rejections + c.Maybes
	}
	return c
}

func (s *pebbleStore) Shape() (Shape, error) {
	shape := peerShape()
	levels, err := s.db.SSTables(pebble.WithProperties())
	if err != nil {
		return shape, err
	}
	metrics := s.db.Metrics()
	for n, tables := range levels {
		if len(tables) == 0 {
			continue
		}
		level := Level{Level: n, Runs: int64(metrics.Levels[n].Sublevels), Tables: int64(len(tables))}
		for _, t := range tables {
			level.Bytes += int64(t.Size)
			level.Entries += int64(t.Properties.NumEntries)
			shape.FilterBytes += int64(t.Properties.FilterSize)
		}
		shape.Levels = append(shape.Levels, level)
	}
	return shape, nil
}

func (s *pebbleStore) Close() error { return s.db.Close() }
