package datastore

import (
	"context"
	"time"

	ds "github.com/ipfs/go-datastore"
)

// PutWithTTL sets the value of key for a time to live, which must be positive.
func (d *Datastore) PutWithTTL(_ context.Context, key ds.Key, value []byte, ttl time.Duration) error {
	d.rewrite.RLock()
	defer d.rewrite.RUnlock()
	return d.db.PutWithTTL(key.Bytes(), value, ttl)
}

// SetTTL gives a present key a new time to live, which must be positive. It
// writes the value again, and other writes wait meanwhile.
func (d *Datastore) SetTTL(ctx context.Context, key ds.Key, ttl time.Duration) error {
	d.rewrite.Lock()
	defer d.rewrite.Unlock()
	value, err := d.Get(ctx, key)
	if err != nil {
		return err
	}
	return d.db.PutWithTTL(key.Bytes(), value, ttl)
}

// GetExpiration returns when key expires, or the zero time if it never does.
func (d *Datastore) GetExpiration(_ context.Context, key ds.Key) (time.Time, error) {
	expires, err := d.db.Expires(key.Bytes())
	return expires, translate(key, err)
}
