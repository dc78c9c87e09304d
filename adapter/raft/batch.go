package raft

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tamisdb/tamis/engine"
)

// Batch collects writes for StateMachine.Commit, which apply in order and
// atomically. The zero value is an empty batch. It copies its arguments, and a
// method that fails leaves it as it was.
//
// A key may have up to 65,534 bytes. A batch may have up to 32 MiB and 1,000
// range deletes. Past these limits a method fails with engine.ErrTooLarge.
type Batch struct {
	encoded []byte
	ranges  int
}

// Put sets the value of key.
func (b *Batch) Put(key, value []byte) error {
	return b.add(write{kind: put, key: key, value: value})
}

// PutWithTTL is Put with a time to live, which must be positive and runs from the commit.
func (b *Batch) PutWithTTL(key, value []byte, ttl time.Duration) error {
	return b.addExpiring(write{put, ttl, key, value})
}

// PutIfAbsent sets the value of key unless it has one, which an earlier write
// of the batch may have given it. Commit reports whether it did.
func (b *Batch) PutIfAbsent(key, value []byte) error {
	return b.add(write{kind: putIfAbsent, key: key, value: value})
}

// PutIfAbsentWithTTL is PutIfAbsent with a time to live, which must be
// positive. A key that is present keeps the expiry that it has.
func (b *Batch) PutIfAbsentWithTTL(key, value []byte, ttl time.Duration) error {
	return b.addExpiring(write{putIfAbsent, ttl, key, value})
}

// Delete removes key.
func (b *Batch) Delete(key []byte) error { return b.add(write{kind: deleteKey, key: key}) }

// DeleteRange removes the keys in [start, end). A nil end is unbounded.
func (b *Batch) DeleteRange(start, end []byte) error {
	if end == nil {
		return b.add(write{kind: deleteFrom, key: start})
	}
	return b.add(write{kind: deleteRange, key: start, value: end})
}

func (b *Batch) addExpiring(w write) error {
	if w.ttl <= 0 {
		return fmt.Errorf("%w: a time to live of %v is not positive", engine.ErrInvalid, w.ttl)
	}
	return b.add(w)
}

func (b *Batch) add(w write) error {
	if err := w.check(); err != nil {
		return err
	}
	ranges := b.ranges
	if w.isRange() {
		ranges++
	}
	if err := checkLimits(len(b.encoded)+len(w.key)+len(w.value)+maxWriteHeaderBytes, ranges); err != nil {
		return err
	}
	b.encoded, b.ranges = w.appendTo(b.encoded), ranges
	return nil
}

// The limits make sure that the engine accepts whatever a batch turns into, and
// that applying it is quick. Servers must agree on them: a change needs a new commandVersion.
const (
	maxKeyBytes     = engine.MaxKeyBytes - len(dataPrefix)
	maxBatchBytes   = 32 << 20
	maxRangeDeletes = 1000
)

func checkLimits(size, ranges int) error {
	if size > maxBatchBytes {
		return fmt.Errorf("a replicated batch of %d bytes is %w: the limit is %d", size, engine.ErrTooLarge, maxBatchBytes)
	}
	if ranges > maxRangeDeletes {
		return fmt.Errorf("a replicated batch of %d range deletes is %w: the limit is %d", ranges, engine.ErrTooLarge, maxRangeDeletes)
	}
	return nil
}

func checkKey(key []byte) error {
	if len(key) > maxKeyBytes {
		return fmt.Errorf("a replicated key of %d bytes is %w: the limit is %d", len(key), engine.ErrTooLarge, maxKeyBytes)
	}
	return nil
}

func (w write) check() error {
	if err := checkKey(w.key); err != nil || w.kind != deleteRange {
		return err
	}
	if bytes.Compare(w.key, w.value) > 0 {
		return fmt.Errorf("%w: the range starts at %.64q, after its end %.64q", engine.ErrInvalid, w.key, w.value)
	}
	// The end may have one byte more, to lie just past the longest key.
	if len(w.value) > maxKeyBytes+1 {
		return checkKey(w.value)
	}
	return nil
}
