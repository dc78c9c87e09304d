package driver

import (
	"context"
	"fmt"
	"time"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

// Client uses a store from one goroutine. It names keys by number, and checks
// every answer.
type Client struct {
	Store  Store
	Keys   dataset.Keys
	Values *dataset.Values
	reader Reader
	batch  Batch
	key    [dataset.KeyBytes]byte
	_      [128]byte // keeps two clients off one cache line
}

// NewClient returns a client, which must be closed before the store.
func NewClient(s Store, keys dataset.Keys, valueBytes int) *Client {
	return &Client{Store: s, Keys: keys, Values: dataset.NewValues(valueBytes), reader: s.NewReader()}
}

// Close releases what the client's last lookup holds. The client stays usable.
func (c *Client) Close() error { return c.reader.Close() }

// Key returns present key number i, valid until the client's next call.
func (c *Client) Key(i int64) []byte { return c.Keys.Present(&c.key, i) }

// Random returns the number of the present key that uniform lookup i asks for.
func (c *Client) Random(i int64) int64 { return dataset.Below(dataset.Mix(uint64(i)), c.Keys.Len()) }

// Miss looks up absent key number i.
func (c *Client) Miss(i int64) error {
	key := c.Keys.Absent(&c.key, i)
	_, found, err := c.reader.Get(key)
	if found {
		return fmt.Errorf("wrong answer: key %x was found, and was never written", key)
	}
	return err
}

// Hit looks up key number i, which has been overwritten version times.
func (c *Client) Hit(i int64, version uint8) error {
	key := c.Key(i)
	value, found, err := c.reader.Get(key)
	if err != nil {
		return err
	}
	if !found {
		return fmt.Errorf("wrong answer: key %x was written, and was not found", key)
	}
	return c.Values.Check(key, version, value)
}

// RandomHit does uniform lookup i, in a store with no overwrites.
func (c *Client) RandomHit(i int64) error { return c.Hit(c.Random(i), 0) }

// Put writes a version of key number i.
func (c *Client) Put(i int64, version uint8) error {
	key := c.Key(i)
	return c.Store.Put(key, c.Values.Of(key, version))
}

// PutBatch writes the keys numbered from first up to end, in one batch if there are several.
func (c *Client) PutBatch(first, end int64) error {
	if end == first+1 {
		return c.Put(first, 0)
	}
	if c.batch == nil {
		c.batch = c.Store.NewBatch()
	}
	for i := first; i < end; i++ {
		key := c.Key(i)
		if err := c.batch.Put(key, c.Values.Of(key, 0)); err != nil {
			return err
		}
	}
	return c.batch.Commit()
}

// SettleInto settles s, and adds the time that its background work took to t.
func SettleInto(ctx context.Context, s Store, t *meter.Timing) error {
	start := time.Now()
	idle, err := s.Settle(ctx)
	t.Elapsed += time.Since(start) - idle
	return err
}
