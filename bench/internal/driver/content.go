package driver

import (
	"context"
	"errors"
	"runtime"

	"github.com/dgraph-io/badger/v4"

	"github.com/tamisdb/tamis/bench/internal/dataset"
)

// ContentStore is a Store that keeps large values apart from their keys: Tamis,
// Pebble or Badger.
type ContentStore interface {
	// Has does not ask for the value.
	Has(key []byte) (bool, error)
	Delete(key []byte) error
	// Reclaim does all that the engine offers to get the space of deleted values
	// back. The store must be opened with Config.Reclaiming.
	Reclaim(ctx context.Context) error
}

// Reclaim implements ContentStore. It only waits: Tamis promises to need no call.
func (s TamisStore) Reclaim(ctx context.Context) error { return s.WaitIdle(ctx) }

// Has uses an iterator, since Get would fetch the value from its blob file.
func (s *pebbleStore) Has(key []byte) (bool, error) {
	it, err := s.db.NewIter(&withL6Filters)
	if err != nil {
		return false, err
	}
	found := it.SeekPrefixGE(key)
	return found, it.Close()
}

func (s *pebbleStore) Delete(key []byte) error { return s.db.Delete(key, s.write) }

// Reclaim compacts every key, after which Pebble rewrites the blob files that have garbage.
func (s *pebbleStore) Reclaim(ctx context.Context) error {
	if err := s.db.Compact(ctx, nil, dataset.PastAllKeys(), true); err != nil {
		return err
	}
	_, err := s.Settle(ctx)
	return err
}

func (s *badgerStore) Has(key []byte) (bool, error) {
	err := s.db.View(func(txn *badger.Txn) error {
		_, err := txn.Get(key)
		return err
	})
	return err == nil, unless(err, badger.ErrKeyNotFound)
}

func (s *badgerStore) Delete(key []byte) error {
	return s.db.Update(func(txn *badger.Txn) error { return txn.Delete(key) })
}

// Reclaim merges the whole tree first, because the collector of the value log
// knows only of the garbage that merges have met.
func (s *badgerStore) Reclaim(ctx context.Context) error {
	if _, err := s.Settle(ctx); err != nil {
		return err
	}
	err := s.db.Flatten(runtime.GOMAXPROCS(0))
	for err == nil {
		err = errors.Join(ctx.Err(), s.db.RunValueLogGC(0.5)) // the ratio that its manual recommends
	}
	return unless(err, badger.ErrNoRewrite)
}
