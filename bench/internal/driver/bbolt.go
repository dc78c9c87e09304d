package driver

import (
	"bytes"
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/tamisdb/tamis/bench/internal/dataset"
)

// boltGroupPuts is how many unsynced puts share a transaction when nothing reads
// beside them. Nobody loads bbolt with a commit for each key.
const boltGroupPuts = 10_000

var boltBucket = []byte("keys")

type boltStore struct {
	db     *bolt.DB
	config Config

	mu          sync.Mutex // guards the rest
	group       *bolt.Bucket
	puts, bytes int64 // in group's transaction
}

func openBolt(dir string, c Config) (Store, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	opts := *bolt.DefaultOptions
	opts.NoSync, opts.ReadOnly = !c.Synced, c.Frozen
	if !c.Defaults {
		opts.NoGrowSync, opts.NoFreelistSync, opts.FreelistType, opts.NoStatistics = !c.Synced, true, bolt.FreelistMapType, true
		if !c.Frozen {
			// A mapping that has to grow makes the writer wait for every reader.
			opts.InitialMmapSize = int(min(1<<28+4*c.Keys*int64(dataset.KeyBytes+c.ValueBytes), math.MaxInt/4))
		}
	}
	db, err := bolt.Open(filepath.Join(dir, "bolt.db"), 0o644, &opts)
	if err != nil {
		return nil, err
	}
	if !c.Defaults {
		// Batch then commits as soon as every writer has joined, and not 10 ms later.
		db.MaxBatchSize, db.MaxBatchDelay = c.Writers, time.Millisecond
	}
	if !c.Frozen {
		err := db.Update(func(tx *bolt.Tx) error {
			_, err := tx.CreateBucketIfNotExists(boltBucket)
			return err
		})
		if err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return &boltStore{db: db, config: c}, nil
}

// update runs write in a transaction, which concurrent writers share.
func (s *boltStore) update(write func(*bolt.Bucket) error) error {
	inBucket := func(tx *bolt.Tx) error { return write(tx.Bucket(boltBucket)) }
	if s.config.Writers > 1 && !s.config.Defaults {
		return s.db.Batch(inBucket)
	}
	return s.db.Update(inBucket)
}

func (s *boltStore) Put(key, value []byte) error {
	return s.put(value, func(b *bolt.Bucket, value []byte) error { return b.Put(key, value) })
}

func (s *boltStore) PutIfAbsent(key, value []byte) (added bool, err error) {
	err = s.put(value, func(b *bolt.Bucket, value []byte) error {
		if added = b.Get(key) == nil; !added {
			return nil
		}
		return b.Put(key, value)
	})
	return added, err
}

// put gives write a bucket, and a value that lasts until the commit.
func (s *boltStore) put(value []byte, write func(*bolt.Bucket, []byte) error) error {
	if !s.config.WritesOnly || s.config.Synced {
		return s.update(func(b *bolt.Bucket) error { return write(b, value) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.group == nil {
		tx, err := s.db.Begin(true)
		if err != nil {
			return err
		}
		if s.group = tx.Bucket(boltBucket); s.config.Ascending {
			s.group.FillPercent = 1
		}
	}
	if err := write(s.group, slices.Clone(value)); err != nil {
		return err
	}
	s.puts, s.bytes = s.puts+1, s.bytes+int64(len(value))
	if s.puts < boltGroupPuts && s.bytes < Memtables*s.config.MemtableBytes {
		return nil
	}
	return s.commitGroup()
}

// commitGroup needs s.mu, or that no writer is running.
func (s *boltStore) commitGroup() error {
	group := s.group
	if group == nil {
		return nil
	}
	s.group, s.puts, s.bytes = nil, 0, 0
	return group.Tx().Commit()
}

func (s *boltStore) NewBatch() Batch { return &boltBatch{store: s} }

type boltBatch struct {
	store   *boltStore
	entries [][2][]byte
}

func (b *boltBatch) Put(key, value []byte) error {
	entry := slices.Concat(key, value)
	b.entries = append(b.entries, [2][]byte{entry[:len(key)], entry[len(key):]})
	return nil
}

func (b *boltBatch) Commit() error {
	defer func() { b.entries = b.entries[:0] }()
	// In order, neighbours find their pages in the CPU's cache.
	slices.SortStableFunc(b.entries, func(x, y [2][]byte) int { return bytes.Compare(x[0], y[0]) })
	return b.store.db.Update(func(tx *bolt.Tx) error {
		bucket := tx.Bucket(boltBucket)
		for _, e := range b.entries {
			if err := bucket.Put(e[0], e[1]); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *boltStore) NewReader() Reader { return &boltReader{store: s} }

// boltReader keeps a cursor, which Bucket.Get would allocate each time.
type boltReader struct {
	store  *boltStore
	cursor *bolt.Cursor
	value  []byte
	_      [128]byte // keeps two readers off one cache line
}

func (r *boltReader) Get(key []byte) ([]byte, bool, error) {
	if r.cursor == nil {
		tx, err := r.store.db.Begin(false)
		if err != nil {
			return nil, false, err
		}
		r.cursor = tx.Bucket(boltBucket).Cursor()
	}
	at, value := r.cursor.Seek(key)
	found := bytes.Equal(at, key)
	if r.store.config.Frozen {
		return value, found, nil
	}
	r.value = append(r.value[:0], value...)
	return r.value, found, r.Close() // the next lookup must see the writes before it
}

func (r *boltReader) Close() error {
	cursor := r.cursor
	if cursor == nil {
		return nil
	}
	r.cursor = nil
	return cursor.Bucket().Tx().Rollback()
}

func (s *boltStore) Scan(r Range, visit func(key, value []byte) bool) error {
	return s.db.View(func(tx *bolt.Tx) error {
		c := tx.Bucket(boltBucket).Cursor()
		if r.Reverse {
			for key, value := c.Last(); key != nil && visit(key, value); key, value = c.Prev() {
			}
		} else {
			for key, value := c.Seek(r.Start); key != nil && visit(key, value); key, value = c.Next() {
			}
		}
		return nil
	})
}

func (s *boltStore) Settle(context.Context) (time.Duration, error) {
	return 0, errors.Join(s.commitGroup(), s.db.Sync())
}

func (s *boltStore) Counters() Counters    { return mappedCounters() }
func (s *boltStore) Shape() (Shape, error) { return peerShape(), nil }
func (s *boltStore) Close() error          { return errors.Join(s.commitGroup(), s.db.Close()) }
