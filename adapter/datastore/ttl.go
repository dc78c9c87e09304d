package datastore

import (
	"context"
	"time"

	ds "github.com/ipfs/go-datastore"

	"github.com/tamisdb/tamis/engine"
)

// PutWithTTL sets the value of key for a time to live, which must be positive.
func (d *Datastore) PutWithTTL(_ context.Context, key ds.Key, value []byte, ttl time.Duration) error {
	return d.db.PutWithTTL(key.Bytes(), value, ttl)
}

// SetTTL gives a present key a new time to live, which must be positive. It
// writes the value again, in a transaction, and so undoes no other write.
func (d *Datastore) SetTTL(ctx context.Context, key ds.Key, ttl time.Duration) error {
	return d.db.Update(context.WithoutCancel(ctx), func(tx *engine.Tx) error {
		value, err := get(tx, key)
		if err != nil {
			return err
		}
		return tx.PutWithTTL(key.Bytes(), value, ttl)
	})
}

// GetExpiration returns when key expires, or the zero time if it never does.
func (d *Datastore) GetExpiration(_ context.Context, key ds.Key) (time.Time, error) {
	expires, err := d.db.Expires(key.Bytes())
	return expires, translate(key, err)
}
