package datastore

import (
	"errors"

	ds "github.com/ipfs/go-datastore"

	"github.com/tamisdb/tamis/engine"
)

// A reader is a store or a transaction.
type reader interface {
	Get(key []byte) ([]byte, error)
	Has(key []byte) (bool, error)
	ValueSize(key []byte) (int, error)
	NewIterator(opts *engine.IterOptions) (*engine.Iterator, error)
}

// A deleter is a store, a transaction or a batch.
type deleter interface {
	Delete(key []byte) error
}

func get(from reader, key ds.Key) ([]byte, error) {
	value, err := from.Get(key.Bytes())
	return value, translate(key, err)
}

func has(in reader, key ds.Key) (bool, error) {
	present, err := in.Has(key.Bytes())
	if isOverlong(key, err) {
		return false, nil
	}
	return present, err
}

func getSize(from reader, key ds.Key) (int, error) {
	size, err := from.ValueSize(key.Bytes())
	if err != nil {
		return -1, translate(key, err)
	}
	return size, nil
}

func remove(from deleter, key ds.Key) error {
	if err := from.Delete(key.Bytes()); !isOverlong(key, err) {
		return err
	}
	return nil
}

// Users of the library compare with its ErrNotFound by ==.
func translate(key ds.Key, err error) error {
	if errors.Is(err, engine.ErrNotFound) || isOverlong(key, err) {
		return ds.ErrNotFound
	}
	return err
}

// isOverlong reports whether err only says that key is too long to be in a store.
func isOverlong(key ds.Key, err error) bool {
	return len(key.String()) > engine.MaxKeyBytes && errors.Is(err, engine.ErrTooLarge)
}
