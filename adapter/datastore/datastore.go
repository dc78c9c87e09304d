// Package datastore puts a Tamis store behind the interfaces of
// github.com/ipfs/go-datastore. Its name is that of the library, so import it
// under another:
//
//	import tamisds "github.com/tamisdb/tamis/adapter/datastore"
//
// A key is stored as the bytes of its string, and a value as it is. There are
// no transactions.
package datastore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	ds "github.com/ipfs/go-datastore"

	"github.com/tamisdb/tamis/engine"
)

// Datastore is a Batching, TTL, Persistent and GC datastore. It is safe for
// concurrent use.
//
// Only Query and CollectGarbage heed their context: a write that has begun
// cannot be called off. An absent key is the library's ErrNotFound, unwrapped;
// other errors are those of package engine. A key longer than engine.MaxKeyBytes
// cannot be put, and so is absent to every other call.
type Datastore struct {
	db  *engine.DB
	dir string
	// SetTTL writes back a value that it has read. It holds rewrite alone, and
	// other writes share it, so that none is undone.
	rewrite sync.RWMutex
}

var (
	_ ds.Batching            = (*Datastore)(nil)
	_ ds.TTLDatastore        = (*Datastore)(nil)
	_ ds.PersistentDatastore = (*Datastore)(nil)
	_ ds.GCDatastore         = (*Datastore)(nil)
)

// Open opens the store in dir as engine.Open does. The library asks for
// durability only at Sync, so engine.Buffered is enough for callers who keep to
// that; the default syncs every write.
func Open(dir string, opts *engine.Options) (*Datastore, error) {
	abs, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	db, err := engine.Open(dir, opts)
	if err != nil {
		return nil, err
	}
	return &Datastore{db: db, dir: abs}, nil
}

// DB returns the store, for HasMany, Checkpoint, Stats and the like. SetTTL is
// not atomic against writes made through it.
func (d *Datastore) DB() *engine.DB { return d.db }

// Get returns the value of key, which the caller owns.
func (d *Datastore) Get(_ context.Context, key ds.Key) ([]byte, error) {
	value, err := d.db.Get(key.Bytes())
	return value, translate(key, err)
}

// Has reports whether key has a value.
func (d *Datastore) Has(_ context.Context, key ds.Key) (bool, error) {
	has, err := d.db.Has(key.Bytes())
	if isOverlong(key, err) {
		return false, nil
	}
	return has, err
}

// GetSize returns the length of the value of key, or -1 and an error. It reads the value.
func (d *Datastore) GetSize(ctx context.Context, key ds.Key) (int, error) {
	return ds.GetBackedSize(ctx, d, key)
}

// Put sets the value of key, with no expiry.
func (d *Datastore) Put(_ context.Context, key ds.Key, value []byte) error {
	d.rewrite.RLock()
	defer d.rewrite.RUnlock()
	return d.db.Put(key.Bytes(), value)
}

// Delete removes key. An absent key is no error.
func (d *Datastore) Delete(_ context.Context, key ds.Key) error {
	d.rewrite.RLock()
	defer d.rewrite.RUnlock()
	if err := d.db.Delete(key.Bytes()); !isOverlong(key, err) {
		return err
	}
	return nil
}

// Sync makes every write so far survive power loss, whatever its prefix.
func (d *Datastore) Sync(context.Context, ds.Key) error {
	if err := d.db.Sync(); !errors.Is(err, engine.ErrReadOnly) {
		return err
	}
	return nil
}

// DiskUsage returns the size of the files in the store's directory.
func (d *Datastore) DiskUsage(context.Context) (uint64, error) {
	files, err := os.ReadDir(d.dir)
	if err != nil {
		return 0, err
	}
	var size uint64
	for _, file := range files {
		switch info, err := file.Info(); {
		case errors.Is(err, fs.ErrNotExist): // compacted away since the listing
		case err != nil:
			return 0, err
		case info.Mode().IsRegular():
			size += uint64(info.Size())
		}
	}
	return size, nil
}

// CollectGarbage rewrites the whole store without its dead data. The store also
// gives space back by itself, at less cost but not down to the last byte.
func (d *Datastore) CollectGarbage(ctx context.Context) error { return d.db.Compact(ctx, nil, nil) }

// Close closes the store. Open query results then fail with engine.ErrClosed.
func (d *Datastore) Close() error { return d.db.Close() }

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
