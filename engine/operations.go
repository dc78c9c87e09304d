package engine

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/recent"
	"github.com/tamisdb/tamis/internal/store/table"
)

// operations are checked writes, encoded as they go into the log.
type operations struct {
	data              []byte
	count             int
	saved             int64 // by compressing large values
	footprint         int64 // in a memtable
	hasPuts, hasLarge bool
}

// Buffers larger than this are not kept for reuse.
const maxKeptBuffer = 1 << 20

func (o *operations) reset() {
	*o = operations{data: o.data[:0]}
	if cap(o.data) > maxKeptBuffer {
		o.data = nil
	}
}

// size returns what counts against MaxBatchBytes.
func (o *operations) size() int64 { return int64(len(o.data)) + o.saved }

func (o *operations) admit(key, value []byte) error {
	if err := entry.CheckSize(key, value); err != nil {
		return err
	}
	if size := o.size() + int64(len(key)+len(value)); size > MaxBatchBytes {
		return fmt.Errorf("batch or transaction of %d bytes is %w: the limit is %d", size, ErrTooLarge, MaxBatchBytes)
	}
	o.count++
	return nil
}

func (o *operations) add(e *entry.Entry) error {
	if err := o.admit(e.Key, e.Value); err != nil {
		return err
	}
	o.data = batch.Append(o.data, e.Kind, e.Key, e.Value, e.Expires)
	o.footprint += recent.Footprint(e)
	o.hasPuts = o.hasPuts || e.Kind == entry.Put
	return nil
}

// put adds a put for db, which may be nil. A large value is packed here, so that
// writers compress and checksum side by side, before they take the lock.
func (o *operations) put(db *DB, key, value []byte, expires int64) error {
	if db == nil || len(value) < db.opts.LargeValueBytes {
		return o.add(&entry.Entry{Kind: entry.Put, Key: key, Value: value, Expires: expires})
	}
	if err := o.admit(key, value); err != nil {
		return err
	}
	before := len(o.data)
	o.data = batch.AppendLarge(o.data, key, value, expires, db.compactor.Table.Codec != table.Raw)
	o.saved += int64(max(len(key)+len(value)-(len(o.data)-before), 0))
	o.footprint += recent.Footprint(&entry.Entry{Kind: entry.PutLarge, Key: key})
	o.hasPuts, o.hasLarge = true, true
	return nil
}

func (o *operations) putFor(db *DB, key, value []byte, ttl time.Duration) error {
	expires, err := db.deadline(ttl)
	if err != nil {
		return err
	}
	return o.put(db, key, value, expires)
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
