package driver

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tamisdb/tamis/engine"
)

// Counted is a Store whose reads can be counted: Tamis or Pebble.
type Counted interface {
	// Reads is Counters().Reads, cheap enough to ask after every lookup.
	Reads() int64
	// NewRangeReader needs a store that was opened with Config.Frozen.
	NewRangeReader() (RangeReader, error)
}

// RangeReader scans ranges for one goroutine.
type RangeReader interface {
	// Scan calls visit for each entry of [lower, upper). A nil upper is unbounded.
	Scan(lower, upper []byte, visit func(key, value []byte)) error
	Close() error
}

// Reads implements Counted.
func (s TamisStore) Reads() int64 {
	st := s.Stats()
	return st.Reads + st.ValueReads
}

// NewRangeReader implements Counted.
func (s TamisStore) NewRangeReader() (RangeReader, error) { return tamisRanges{s.DB}, nil }

type tamisRanges struct{ db *engine.DB }

func (r tamisRanges) Scan(lower, upper []byte, visit func(key, value []byte)) error {
	it, err := r.db.NewIterator(&engine.IterOptions{Lower: lower, Upper: upper})
	if err != nil {
		return err
	}
	for ok := it.First(); ok; ok = it.Next() {
		visit(it.Key(), it.Value())
	}
	return errors.Join(it.Err(), it.Close())
}

func (tamisRanges) Close() error { return nil }

func (s *pebbleStore) Reads() int64 { return s.fs.reads.Load() }

func (s *pebbleStore) NewRangeReader() (RangeReader, error) {
	it, err := s.db.NewIter(nil)
	return pebbleRanges{it}, err
}

// pebbleRanges moves the bounds of one iterator, which is cheaper than making another.
type pebbleRanges struct{ *pebble.Iterator }

func (r pebbleRanges) Scan(lower, upper []byte, visit func(key, value []byte)) error {
	r.SetBounds(lower, upper)
	for ok := r.First(); ok; ok = r.Next() {
		visit(r.Key(), r.Value())
	}
	return r.Error()
}
