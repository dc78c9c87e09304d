package driver

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/akrylysov/pogreb"
)

// pogrebStore is a hash table in mapped files. It has no cache to size.
type pogrebStore struct{ *pogreb.DB }

func openPogreb(dir string, c Config) (Store, error) {
	var opts pogreb.Options
	if c.Synced {
		opts.BackgroundSyncInterval = -1 // after every write
	}
	db, err := pogreb.Open(dir, &opts)
	if err != nil {
		return nil, err
	}
	return pogrebStore{db}, nil
}

func (s pogrebStore) PutIfAbsent(key, value []byte) (bool, error) {
	if found, err := s.Has(key); found || err != nil {
		return false, err
	}
	return true, s.Put(key, value)
}

func (s pogrebStore) NewBatch() Batch { return noBatch{} }

type noBatch struct{}

func (b noBatch) Put(_, _ []byte) error { return b.Commit() }
func (noBatch) Commit() error           { return fmt.Errorf("pogreb has no batches: %w", errors.ErrUnsupported) }

func (s pogrebStore) NewReader() Reader { return pogrebReader{s.DB} }

type pogrebReader struct{ db *pogreb.DB }

func (r pogrebReader) Get(key []byte) ([]byte, bool, error) {
	value, err := r.db.Get(key)
	return value, value != nil, err
}

func (pogrebReader) Close() error { return nil }

func (s pogrebStore) Scan(Range, func(key, value []byte) bool) error {
	return fmt.Errorf("pogreb has no order: %w", errors.ErrUnsupported)
}

func (s pogrebStore) Settle(context.Context) (time.Duration, error) { return 0, s.Sync() }
func (s pogrebStore) Counters() Counters                            { return mappedCounters() }
func (s pogrebStore) Shape() (Shape, error)                         { return peerShape(), nil }
