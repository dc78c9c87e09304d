// Package entry defines what memtables and tables hold, and how to walk it.
package entry

import (
	"fmt"
	"math"
	"time"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/memtable"
)

// Limits on one entry.
const (
	MaxKeyBytes   = 1<<16 - 1
	MaxValueBytes = 256 << 20
)

// Latest is the sequence number at which every entry is visible.
const Latest = math.MaxUint64

// Kind says what an entry does. The values are stored in files.
type Kind = memtable.Kind

const (
	Absent      Kind = 0               // no entry; never stored
	Put              = memtable.Put    // Key holds Value
	Delete           = memtable.Delete // a tombstone
	DeleteRange Kind = 3               // only in batches: [Key, Value), unbounded if Value is empty
	Ref         Kind = 4               // never in batches: Key holds what Value, a values.Ref, points at
	PutLarge    Kind = 5               // only in batches: Key holds Value, as values.Pack left it
)

// Entry is one version of a key.
type Entry = memtable.Entry

// HasValue reports whether an entry of a memtable or table gives its key a value.
func HasValue(e *Entry) bool { return e.Kind == Put || e.Kind == Ref }

// Source walks entries by ascending key, and the versions of a key from the
// newest to the oldest. A move returns nil at the end or on an error. The entry
// is valid until the next move. Next follows SeekGE or Next; Prev follows
// SeekLT or Prev; neither follows a nil.
type Source interface {
	SeekGE(key []byte) *Entry
	SeekLT(key []byte) *Entry // nil is past every key
	Next() *Entry
	Prev() *Entry
	Err() error
}

// CheckSize refuses a key or value that is past its limit.
func CheckSize(key, value []byte) error {
	if len(key) > MaxKeyBytes || len(value) > MaxValueBytes {
		return tooLarge(len(key), len(value))
	}
	return nil
}

func tooLarge(key, value int) error {
	if key > MaxKeyBytes {
		return fmt.Errorf("key of %d bytes is %w: the limit is %d", key, fault.ErrTooLarge, MaxKeyBytes)
	}
	return fmt.Errorf("value of %d bytes is %w: the limit is %d", value, fault.ErrTooLarge, MaxValueBytes)
}

// Deadline converts t for Entry.Expires, clamped to the years 1970 to 2262.
func Deadline(t time.Time) int64 {
	switch {
	case t.After(time.Unix(0, math.MaxInt64)):
		return math.MaxInt64
	case t.Before(time.Unix(0, 1)):
		return 1
	}
	return t.UnixNano()
}
