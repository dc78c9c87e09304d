package driver

import (
	"context"
	"errors"
	"time"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
)

// TamisStore is the Store of Tamis. Workloads that measure calls that the peers
// lack reach them through DB.
type TamisStore struct{ *engine.DB }

func openTamis(ctx context.Context, dir string, c Config) (Store, error) {
	opts := engine.Options{Durability: engine.Buffered, MapTables: c.Mapped}
	if c.Synced {
		opts.Durability = engine.Synced
	}
	if !c.Defaults {
		opts.CacheBytes, opts.MemtableBytes = c.CacheBytes, c.MemtableBytes
		opts.Filter = engine.FilterOptions{Kind: c.Filter, BitsPerKey: c.BitsPerKey, Uniform: c.Uniform}
		if c.Filter == filter.KindNone {
			opts.CacheBytes += c.filterBytes()
		}
	}
	opts.Filter.Prefix.Length, opts.Filter.RangeBitsPerKey = c.PrefixBytes, c.RangeBits
	db, err := engine.Open(dir, &opts)
	if err != nil {
		return nil, err
	}
	// The loading that Open leaves to the background would be counted with the lookups.
	if !c.NoWait {
		if err := db.WaitIdle(ctx); err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return TamisStore{db}, nil
}

// NewBatch implements Store.
func (s TamisStore) NewBatch() Batch { return tamisBatch{s.DB.NewBatch()} }

type tamisBatch struct{ *engine.Batch }

func (b tamisBatch) Commit() error {
	defer b.Reset()
	return b.Batch.Commit()
}

// NewReader implements Store.
func (s TamisStore) NewReader() Reader { return &tamisReader{db: s.DB} }

type tamisReader struct {
	db    *engine.DB
	value []byte
	_     [128]byte // keeps two readers off one cache line
}

func (r *tamisReader) Get(key []byte) ([]byte, bool, error) {
	value, err := r.db.AppendGet(r.value[:0], key)
	if err != nil {
		return nil, false, unless(err, engine.ErrNotFound)
	}
	r.value = value
	return value, true, nil
}

func (r *tamisReader) Close() error { return nil }

// unless returns err, or nil if that is the engine's word for an absent key.
func unless(err, notFound error) error {
	if errors.Is(err, notFound) {
		return nil
	}
	return err
}

// Scan implements Store.
func (s TamisStore) Scan(r Range, visit func(key, value []byte) bool) error {
	it, err := s.NewIterator(nil)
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
	return errors.Join(it.Err(), it.Close())
}

// Settle implements Store.
func (s TamisStore) Settle(ctx context.Context) (time.Duration, error) {
	if err := s.Flush(); err != nil {
		return 0, err
	}
	return 0, s.WaitIdle(ctx)
}

// Counters implements Store.
func (s TamisStore) Counters() Counters {
	st := s.Stats()
	c := Counters{
		Reads:          meter.Figure(st.Reads + st.ValueReads),
		BytesRead:      meter.Figure(st.BytesRead + st.ValueBytesRead),
		BytesWritten:   meter.Figure(st.LogBytes + st.FlushBytes + st.CompactionBytes),
		Probes:         meter.Figure(st.Probes),
		Rejections:     meter.Figure(st.Rejections),
		Maybes:         meter.Figure(st.Probes - st.Rejections),
		FalsePositives: meter.Figure(st.FalsePositives),
		Stalls:         meter.Figure(st.Stalls),
	}
	for _, l := range st.Levels {
		// Keys arrive in random order, so a miss probes one table of every run.
		if l.Runs > 0 {
			c.Predicted += meter.Figure(l.Rejections+l.FalsePositives) * meter.Figure(l.ExpectedReadsPerMiss) / meter.Figure(l.Runs)
		}
	}
	return c
}

// Shape implements Store.
func (s TamisStore) Shape() (Shape, error) {
	st := s.Stats()
	shape := Shape{
		FilterBytes:       st.FilterBytes,
		RangeFilterBytes:  st.RangeFilterBytes,
		FilterMemoryBytes: meter.Figure(st.FilterMemoryBytes),
		FloorPerMiss:      meter.Figure(st.FloorReadsPerMiss),
	}
	for _, l := range st.Levels {
		if l.Tables > 0 {
			shape.Levels = append(shape.Levels, Level{l.Level, l.Runs, l.Tables, l.TableBytes, l.TableEntries})
		}
	}
	return shape, nil
}
