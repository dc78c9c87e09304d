package driver

import (
	"context"
	"errors"

	"github.com/dgraph-io/badger/v4"
	bolt "go.etcd.io/bbolt"

	"github.com/tamisdb/tamis/engine"
)

// Transactor is a Store with serializable transactions: Tamis, Badger or bbolt.
// It must be opened with Config.Transactions.
type Transactor interface {
	// Transact runs fn and commits. After a conflict it runs fn again.
	Transact(ctx context.Context, fn func(Tx) error) error
}

// Tx is a transaction under way.
type Tx interface {
	// AppendGet fails if the key is absent.
	AppendGet(dst, key []byte) ([]byte, error)
	// Put may keep its slices until the transaction ends.
	Put(key, value []byte) error
}

// Transact implements Transactor.
func (s TamisStore) Transact(ctx context.Context, fn func(Tx) error) error {
	return s.Update(ctx, func(tx *engine.Tx) error { return fn(tx) })
}

func (s *badgerStore) Transact(ctx context.Context, fn func(Tx) error) error {
	for {
		err := s.db.Update(func(txn *badger.Txn) error { return fn(badgerTx{txn}) })
		if !errors.Is(err, badger.ErrConflict) {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

type badgerTx struct{ txn *badger.Txn }

func (t badgerTx) Put(key, value []byte) error { return t.txn.Set(key, value) }

func (t badgerTx) AppendGet(dst, key []byte) ([]byte, error) {
	item, err := t.txn.Get(key)
	if err != nil {
		return dst, err
	}
	err = item.Value(func(value []byte) error {
		dst = append(dst, value...)
		return nil
	})
	return dst, err
}

func (s *boltStore) Transact(_ context.Context, fn func(Tx) error) error {
	return s.update(func(b *bolt.Bucket) error { return fn(boltTx{b}) })
}

type boltTx struct{ *bolt.Bucket }

func (t boltTx) AppendGet(dst, key []byte) ([]byte, error) {
	value := t.Get(key)
	if value == nil {
		return dst, errors.New("key not found")
	}
	return append(dst, value...), nil
}
