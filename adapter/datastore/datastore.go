// Package datastore puts a Tamis store behind the interfaces of
// github.com/ipfs/go-datastore. Its name is that of the library, so import it
// under another:
//
//	import tamisds "github.com/tamisdb/tamis/adapter/datastore"
//
// A key is stored as the bytes of its string, and a value as it is.
package datastore

import (
	"context"
	"errors"
	"io/fs"
	"os"

	ds "github.com/ipfs/go-datastore"

	"github.com/tamisdb/tamis/engine"
)

// Datastore is a Batching, Txn, TTL, Persistent and GC datastore. It is safe for
// concurrent use.
//
// Only Query and CollectGarbage heed their context: a write that has begun
// cannot be called off. An absent key is the library's ErrNotFound, unwrapped;
// other errors are those of package engine. A key longer than engine.MaxKeyBytes
// cannot be put, and so is absent to every other call.
type Datastore struct {
	db  *engine.DB
	dir *os.Root // follows the directory if it moves; nil for a store in memory
}

var (
	_ ds.Batching            = (*Datastore)(nil)
	_ ds.TxnDatastore        = (*Datastore)(nil)
	_ ds.TTLDatastore        = (*Datastore)(nil)
	_ ds.PersistentDatastore = (*Datastore)(nil)
	_ ds.GCDatastore         = (*Datastore)(nil)
)

// Open opens the store in dir as engine.Open does. The library asks for
// durability only at Sync, so engine.Buffered is enough for callers who keep to
// that; the default syncs every write.
func Open(dir string, opts *engine.Options) (*Datastore, error) {
	db, err := engine.Open(dir, opts)
	if err != nil {
		return nil, err
	}
	d := &Datastore{db: db}
	if opts == nil || !opts.InMemory {
		if d.dir, err = os.OpenRoot(dir); err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return d, nil
}

// DB returns the store, for HasMany, Checkpoint, Stats and the like.
func (d *Datastore) DB() *engine.DB { return d.db }

// Get returns the value of key, which the caller owns.
func (d *Datastore) Get(_ context.Context, key ds.Key) ([]byte, error) { return get(d.db, key) }

// Has reports whether key has a value. It reads no large value.
func (d *Datastore) Has(_ context.Context, key ds.Key) (bool, error) { return has(d.db, key) }

// GetSize returns the length of the value of key, or -1 and an error. It reads no large value.
func (d *Datastore) GetSize(_ context.Context, key ds.Key) (int, error) { return getSize(d.db, key) }

// Put sets the value of key, with no expiry.
func (d *Datastore) Put(_ context.Context, key ds.Key, value []byte) error {
	return d.db.Put(key.Bytes(), value)
}

// Delete removes key. An absent key is no error.
func (d *Datastore) Delete(_ context.Context, key ds.Key) error { return remove(d.db, key) }

// Sync makes every write so far survive power loss, whatever its prefix.
func (d *Datastore) Sync(context.Context, ds.Key) error {
	if err := d.db.Sync(); !errors.Is(err, engine.ErrReadOnly) {
		return err
	}
	return nil
}

// DiskUsage returns the size of the files in the store's directory, even if that has
// moved since Open. A store in memory uses none.
func (d *Datastore) DiskUsage(context.Context) (uint64, error) {
	if d.dir == nil {
		return 0, nil
	}
	size, err := sizeOfFiles(d.dir)
	if errors.Is(err, fs.ErrClosed) {
		return 0, engine.ErrClosed
	}
	return size, err
}

func sizeOfFiles(dir *os.Root) (uint64, error) {
	listing, err := dir.Open(".")
	if err != nil {
		return 0, err
	}
	defer listing.Close()
	// Only the names are taken: a DirEntry may look for its file under the old path.
	names, err := listing.Readdirnames(0)
	if err != nil {
		return 0, err
	}
	var size uint64
	for _, name := range names {
		switch info, err := dir.Lstat(name); {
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
func (d *Datastore) Close() error {
	if d.dir != nil {
		_ = d.dir.Close() // it was only read
	}
	return d.db.Close()
}
