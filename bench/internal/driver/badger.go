package driver

import (
	"context"
	"errors"
	"math"
	"os"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tamisdb/tamis/filter"
)

type badgerStore struct {
	db     *badger.DB
	opts   badger.Options
	frozen bool
}

func openBadger(dir string, c Config) (Store, error) {
	opts := badger.DefaultOptions(dir).WithLogger(nil).WithSyncWrites(c.Synced)
	if !c.Defaults {
		opts.BlockCacheSize = c.CacheBytes + c.filterBytes()
		opts.MemTableSize = c.MemtableBytes
		opts.NumMemtables = Memtables - 1 // those that wait for a flush
		opts.ValueThreshold = separateValueBytes
		opts.DetectConflicts = c.Transactions
		opts.MetricsEnabled = false
		// Badger spends ceil(log2(1/p)) bits on a key.
		opts.BloomFalsePositive = math.Exp2(0.5 - math.Round(c.BitsPerKey))
		if c.Filter == filter.KindNone {
			opts.BloomFalsePositive = 0
		}
	}
	opts.CompactL0OnClose = c.Reclaiming
	if c.Frozen {
		opts.NumCompactors = 0
	}
	db, err := badger.Open(opts)
	if err != nil {
		return nil, err
	}
	return &badgerStore{db, opts, c.Frozen}, nil
}

func (s *badgerStore) Put(key, value []byte) error {
	return s.db.Update(func(txn *badger.Txn) error { return txn.Set(key, value) })
}

func (s *badgerStore) PutIfAbsent(key, value []byte) (added bool, err error) {
	err = s.db.Update(func(txn *badger.Txn) error {
		if _, err := txn.Get(key); !errors.Is(err, badger.ErrKeyNotFound) {
			return err
		}
		added = true
		return txn.Set(key, value)
	})
	return added, err
}

func (s *badgerStore) NewBatch() Batch { return &badgerBatch{store: s} }

type badgerBatch struct {
	store *badgerStore
	batch *badger.WriteBatch
	held  []byte // Badger keeps the slices that it is given until the commit
}

func (b *badgerBatch) Put(key, value []byte) error {
	if b.batch == nil {
		b.batch = b.store.db.NewWriteBatch()
	}
	start := len(b.held)
	b.held = append(append(b.held, key...), value...)
	entry := slices.Clip(b.held[start:])
	return b.batch.Set(entry[:len(key):len(key)], entry[len(key):])
}

func (b *badgerBatch) Commit() error {
	if b.batch == nil {
		return nil
	}
	err := b.batch.Flush()
	b.batch, b.held = nil, b.held[:0]
	return err
}

func (s *badgerStore) NewReader() Reader { return &badgerReader{store: s} }

type badgerReader struct {
	store *badgerStore
	txn   *badger.Txn
	value []byte
	_     [128]byte // keeps two readers off one cache line
}

func (r *badgerReader) Get(key []byte) ([]byte, bool, error) {
	if r.txn == nil {
		r.txn = r.store.db.NewTransaction(false)
	}
	if !r.store.frozen {
		defer r.Close() // the next lookup must see the writes before it
	}
	item, err := r.txn.Get(key)
	if err != nil {
		return nil, false, unless(err, badger.ErrKeyNotFound)
	}
	r.value, err = item.ValueCopy(r.value)
	return r.value, true, err
}

func (r *badgerReader) Close() error {
	if r.txn != nil {
		r.txn.Discard()
		r.txn = nil
	}
	return nil
}

func (s *badgerStore) Scan(r Range, visit func(key, value []byte) bool) error {
	return s.db.View(func(txn *badger.Txn) error {
		// Prefetching values starts a goroutine for each, which costs more than it saves.
		it := txn.NewIterator(badger.IteratorOptions{Reverse: r.Reverse})
		defer it.Close()
		more := true
		pass := func(value []byte) error {
			more = visit(it.Item().Key(), value)
			return nil
		}
		for it.Seek(r.Start); it.Valid(); it.Next() {
			if err := it.Item().Value(pass); err != nil || !more {
				return err
			}
		}
		return nil
	})
}

func (s *badgerStore) Settle(ctx context.Context) (time.Duration, error) {
	start := time.Now()
	_, ended, err := s.awaitCompactions(ctx)
	if err != nil {
		return 0, err
	}
	// Only closing flushes Badger's memtable. Opening again is not its work, and
	// neither is the nap that its compactors then take.
	closing := time.Now()
	if err := s.db.Close(); err != nil {
		return 0, err
	}
	work := ended.Sub(start) + time.Since(closing)
	db, err := badger.Open(s.opts)
	if err != nil {
		return 0, err
	}
	s.db = db
	began, ended, err := s.awaitCompactions(ctx)
	return time.Since(start) - work - ended.Sub(began), err
}

// awaitCompactions returns when it saw the first and the last sign of work. Badger
// does not tell of running compactions, but they make files. Its compactors look
// for work every 50 ms, and may leave a level that is over its size alone for good.
func (s *badgerStore) awaitCompactions(ctx context.Context) (began, ended time.Time, err error) {
	const patience = 3 * time.Second
	start := time.Now()
	began, ended = start, start
	levels, modified := s.db.Levels(), s.modified()
	_, err = awaitQuiet(ctx, 200*time.Millisecond, func() bool {
		if l, m := s.db.Levels(), s.modified(); !slices.Equal(l, levels) || !m.Equal(modified) {
			levels, modified, ended = l, m, time.Now()
			if began.Equal(start) {
				began = ended
			}
			return true
		}
		due := slices.ContainsFunc(levels, func(l badger.LevelInfo) bool { return l.Score >= 1 })
		return due && time.Since(ended) < patience
	})
	return began, ended, err
}

// modified returns when a file was last made or removed.
func (s *badgerStore) modified() time.Time {
	info, err := os.Stat(s.opts.Dir)
	if err != nil { // the close that follows reports a lost directory
		return time.Time{}
	}
	return info.ModTime()
}

func (s *badgerStore) Counters() Counters { return mappedCounters() }

func (s *badgerStore) Shape() (Shape, error) {
	shape := peerShape()
	for _, t := range s.db.Tables() { // sorted by level
		if n := len(shape.Levels); n == 0 || shape.Levels[n-1].Level != t.Level {
			shape.Levels = append(shape.Levels, Level{Level: t.Level})
		}
		level := &shape.Levels[len(shape.Levels)-1]
		if t.Level == 0 || level.Runs == 0 {
			level.Runs++
		}
		level.Tables++
		level.Bytes += int64(t.OnDiskSize)
		level.Entries += int64(t.KeyCount)
		shape.FilterBytes += int64(t.BloomFilterSize)
	}
	return shape, nil
}

func (s *badgerStore) Close() error { return s.db.Close() }
