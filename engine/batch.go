package engine

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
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
func (b *Batch) Put(key, value []byte) error { return b.ops.put(b.db, key, value, 0) }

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

// WriteKind says what a Write does.
type WriteKind int

// The kinds of Write. A DeletePrefix is the DeleteRange that it stands for.
const (
	WritePut WriteKind = iota + 1
	WriteDelete
	WriteDeleteRange
)

// Write is one write of a batch.
type Write struct {
	Kind    WriteKind
	Key     []byte    // or the start of a range
	Value   []byte    // of a put
	Expires time.Time // of a put; zero if the key never expires
	End     []byte    // of a range; nil is unbounded
}

// All ranges over the writes, in order. Their slices are valid for one step of the
// loop, and must not be changed. Nor may the batch be reset during it.
func (b *Batch) All() iter.Seq[Write] {
	return func(yield func(Write) bool) {
		var e entry.Entry
		var large []byte
		for rest, ok := batch.Next(b.ops.data, &e); ok; rest, ok = batch.Next(rest, &e) {
			w := Write{Kind: WritePut, Key: slices.Clip(e.Key), Expires: expiryTime(e.Expires)}
			switch e.Kind {
			case entry.Put:
				w.Value = slices.Clip(e.Value)
			case entry.PutLarge:
				large, _ = values.Unpack(large[:0], e.Value) // it was packed here, and has not left memory
				w.Value = large
			case entry.Delete:
				w.Kind = WriteDelete
			default:
				w.Kind, w.End = WriteDeleteRange, slices.Clip(batch.Span(&e).Upper)
			}
			if !yield(w) {
				return
			}
		}
	}
}

// Add adds a write, such as one from All of another batch. A put keeps its expiry
// time exactly.
func (b *Batch) Add(w Write) error {
	switch w.Kind {
	case WritePut:
		var expires int64
		if !w.Expires.IsZero() {
			expires = entry.Deadline(w.Expires)
		}
		return b.ops.put(b.db, w.Key, w.Value, expires)
	case WriteDelete:
		return b.Delete(w.Key)
	case WriteDeleteRange:
		return b.DeleteRange(w.Key, w.End)
	}
	return fmt.Errorf("%w: unknown WriteKind %d", ErrInvalid, w.Kind)
}

// Len returns the number of writes.
func (b *Batch) Len() int { return b.ops.count }

// Size returns the encoded size: the keys and values, and a few bytes for each
// write. A write fails if its key and value would take that past MaxBatchBytes.
func (b *Batch) Size() int { return int(b.ops.size()) }

// Reset empties the batch, and keeps its memory.
func (b *Batch) Reset() { b.ops = operations{data: b.ops.data[:0]} }

var errUnboundBatch = fmt.Errorf("%w: the batch did not come from NewBatch", ErrInvalid)

// Commit applies the batch, which keeps its contents until Reset.
func (b *Batch) Commit() error {
	if b.db == nil {
		return errUnboundBatch
	}
	r := b.db.newRequest()
	defer r.free()
	return b.db.commit(r, &b.ops)
}
