package sstable

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Compression is how data blocks are stored. A block that would shrink by less
// than an eighth is always stored as it is.
type Compression uint8

// The kinds of Compression.
const (
	Snappy Compression = iota
	NoCompression
)

// PrefixRule says how to cut a prefix from a key, for prefix filters. Set one
// field, or neither for no prefix filter. A key too short for Length, or without
// Delimiter, has no prefix.
type PrefixRule struct {
	Length    int    `json:"length,omitempty"`    // the first Length bytes
	Delimiter string `json:"delimiter,omitempty"` // up to and including the first Delimiter
}

// WriterOptions configure a Writer. Zero values mean the defaults. Give the
// filter settings of the store that will ingest the table, or the store may
// rewrite it to keep to its budget.
type WriterOptions struct {
	BlockBytes      int // before compression, from 64 to 4 MiB; default 4096
	Compression     Compression
	FilterKind      filter.Kind
	BitsPerKey      float64 // from 1 to 32; default 10
	Prefix          PrefixRule
	RangeBitsPerKey float64 // from 1 to 32; 0 is no range filter
}

// Writer writes one table. Keys must be strictly ascending. It keeps about 8 to
// 45 bytes for each key until Close, by the kind of filter, so split a large
// input into tables of about a million keys. It is not safe for concurrent use.
//
// A key out of order is engine.ErrInvalid, and a key or value past its limit is
// engine.ErrTooLarge; the writer goes on without it. An I/O error is final.
// After Close or Abort the error is engine.ErrClosed.
type Writer struct {
	table  table.Writer
	path   string
	closed bool
}

// Create starts a table at path, in place of any regular file there. Nil options
// mean the defaults.
func Create(path string, opts *WriterOptions) (*Writer, error) {
	o := *cmp.Or(opts, &WriterOptions{})
	settings, err := table.Settings{
		BlockBytes: o.BlockBytes, Compression: uint8(o.Compression),
		FilterKind: o.FilterKind, BitsPerKey: o.BitsPerKey, Prefix: table.PrefixRule(o.Prefix), RangeBits: o.RangeBitsPerKey,
	}.Options()
	if err != nil {
		return nil, err
	}
	settings.Filter.Salt = rand.Uint64()

	if info, err := os.Lstat(path); err == nil {
		if !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%w: %s is not a regular file; choose another path", fault.ErrInvalid, path)
		}
		// The old file is unlinked, not overwritten: a store may hold a link to it.
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	file, err := vfs.OS{}.Create(path, 0o666)
	if err != nil {
		return nil, err
	}
	w := &Writer{path: path}
	w.table.Start(file, settings)
	return w, nil
}

// Put adds a key and its value.
func (w *Writer) Put(key, value []byte) error {
	return w.add(&entry.Entry{Kind: entry.Put, Key: key, Value: value})
}

// PutExpiring adds a key that is absent from the given time on. The zero time is never.
func (w *Writer) PutExpiring(key, value []byte, expires time.Time) error {
	if expires.IsZero() {
		return w.Put(key, value)
	}
	return w.add(&entry.Entry{Kind: entry.Put, Key: key, Value: value, Expires: entry.Deadline(expires)})
}

// Delete adds a tombstone, which deletes the key from the store that ingests it.
func (w *Writer) Delete(key []byte) error { return w.add(&entry.Entry{Kind: entry.Delete, Key: key}) }

func (w *Writer) add(e *entry.Entry) error {
	if w.closed {
		return w.errClosed()
	}
	if err := entry.CheckSize(e.Key, e.Value); err != nil {
		return err
	}
	if last := w.table.LastKey(); w.Len() > 0 && bytes.Compare(last, e.Key) >= 0 {
		return fmt.Errorf("%w: key %.64q does not sort after %.64q; a table takes strictly ascending keys", fault.ErrInvalid, e.Key, last)
	}
	return w.table.Add(e)
}

func (w *Writer) errClosed() error { return fmt.Errorf("writer of %s is %w", w.path, fault.ErrClosed) }

// Size returns about how many bytes the table has so far.
func (w *Writer) Size() int64 { return w.table.Size() }

// Len returns the number of entries added.
func (w *Writer) Len() int64 { return w.table.Entries() }

// Close completes the table and syncs it. If that fails, the file is removed.
func (w *Writer) Close() error {
	if w.closed {
		return w.errClosed()
	}
	w.closed = true
	if _, err := w.table.Finish(); err != nil {
		return errors.Join(err, os.Remove(w.path))
	}
	return nil
}

// Abort removes an unfinished table. After Close it does nothing, so it can be deferred.
func (w *Writer) Abort() {
	if !w.closed {
		w.closed = true
		w.table.Abort()
		_ = os.Remove(w.path) // a leftover has no footer, and no store accepts it
	}
}
