package engine

import (
	"fmt"
	"time"
)

// Batch collects writes that apply in order and atomically: readers, and the
// store after a crash, see all of them or none. A method that fails leaves the
// batch as it was. A batch copies its arguments, and needs no closing.
type Batch struct {
	db  *DB
	ops operations
}

// NewBatch returns an empty batch.
func (db *DB) NewBatch() *Batch { return &Batch{db: db} }

// Put adds a DB.Put.
func (b *Batch) Put(key, value []byte) error { return b.ops.put(key, value, 0) }

// PutWithTTL adds a DB.PutWithTTL. The time to live runs from this call.
func (b *Batch) PutWithTTL(key, value []byte, ttl time.Duration) error {
	if b.db == nil {
		return errUnboundBatch
	}
	return b.ops.putFor(b.db, key, value, ttl)
}

// Delete adds a DB.Delete.
func (b *Batch) Delete(key []byte) error { return b.ops.delete(key) }

// DeleteRange adds a DB.DeleteRange.
func (b *Batch) DeleteRange(start, end []byte) error { return b.ops.deleteRange(start, end) }

// DeletePrefix adds a DB.DeletePrefix.
func (b *Batch) DeletePrefix(prefix []byte) error { return b.ops.deletePrefix(prefix) }

// Len returns the number of writes.
func (b *Batch) Len() int { return b.ops.count }

// Size returns the encoded size: the keys and values, and a few bytes for each
// write. A write fails if its key and value would take that past MaxBatchBytes.
func (b *Batch) Size() int { return len(b.ops.data) }

// Reset empties the batch, and keeps its memory.
func (b *Batch) Reset() { b.ops = operations{data: b.ops.data[:0]} }

var errUnboundBatch = fmt.Errorf("%w: the batch did not come from NewBatch", ErrInvalid)

// Commit applies the batch, which keeps its contents until Reset.
func (b *Batch) Commit() error {
	if b.db == nil {
		return errUnboundBatch
	}
	r := newRequest()
	defer r.free()
	return b.db.commit(r, &b.ops)
}
