package engine

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/memtable"
)

// operations are checked writes, encoded as they go into the log.
type operations struct {
	data      []byte
	count     int
	footprint int64 // in a memtable
}

// Buffers larger than this are not kept for reuse.
const maxKeptBuffer = 1 << 20

func (o *operations) reset() {
	*o = operations{data: o.data[:0]}
	if cap(o.data) > maxKeptBuffer {
		o.data = nil
	}
}

func (o *operations) add(e *entry.Entry) error {
	if err := entry.CheckSize(e.Key, e.Value); err != nil {
		return err
	}
	if size := int64(len(o.data)) + int64(len(e.Key)+len(e.Value)); size > MaxBatchBytes {
		return fmt.Errorf("batch of %d bytes is %w: the limit is %d", size, ErrTooLarge, MaxBatchBytes)
	}
	o.data = batch.Append(o.data, e.Kind, e.Key, e.Value, e.Expires)
	o.count++
	o.footprint += memtable.Footprint(e)
	return nil
}

func (o *operations) put(key, value []byte, expires int64) error {
	return o.add(&entry.Entry{Kind: entry.Put, Key: key, Value: value, Expires: expires})
}

func (o *operations) putFor(db *DB, key, value []byte, ttl time.Duration) error {
	expires, err := db.deadline(ttl)
	if err != nil {
		return err
	}
	return o.put(key, value, expires)
}

func (db *DB) deadline(ttl time.Duration) (int64, error) {
	if ttl <= 0 {
		return 0, fmt.Errorf("%w: a time to live of %v is not positive", ErrInvalid, ttl)
	}
	return entry.Deadline(db.opts.Clock().Add(ttl)), nil
}

func (o *operations) delete(key []byte) error {
	return o.add(&entry.Entry{Kind: entry.Delete, Key: key})
}

func (o *operations) deleteRange(start, end []byte) error {
	span, err := checkSpan(start, end)
	if err != nil || span.Empty() {
		return err
	}
	return o.add(&entry.Entry{Kind: entry.DeleteRange, Key: start, Value: end})
}

func (o *operations) deletePrefix(prefix []byte) error {
	if len(prefix) == 0 {
		return fmt.Errorf("%w: an empty prefix would delete every key; DeleteRange(nil, nil) does that", ErrInvalid)
	}
	span := entry.PrefixSpan(prefix)
	return o.deleteRange(span.Lower, span.Upper)
}

// checkSpan allows one byte more than a key has, so that a bound can lie just
// past the longest key.
func checkSpan(start, end []byte) (entry.Span, error) {
	err := entry.CheckSize(start, nil)
	if err == nil && len(end) > MaxKeyBytes+1 {
		err = entry.CheckSize(end, nil)
	}
	if err == nil && end != nil && bytes.Compare(start, end) > 0 {
		err = fmt.Errorf("%w: the range starts at %.64q, after its end %.64q", ErrInvalid, string(start), string(end))
	}
	return entry.Span{Lower: start, Upper: end}, err
}
