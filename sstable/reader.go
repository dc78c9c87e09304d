package sstable

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// ReaderOptions configure a Reader. Zero values mean the defaults.
type ReaderOptions struct {
	// CacheBytes is the memory for the index and for blocks that were read lately.
	// The default is 4 MiB, which holds the index of a table of some hundred MB.
	CacheBytes int
}

// Entry is what a table says about a key. A reader gives entries as they are stored,
// so one that is Deleted, or whose time has passed, stands for no value.
type Entry struct {
	Key, Value []byte
	Expires    time.Time // zero if the key never expires
	Deleted    bool      // a tombstone, which hides the key in older tables
}

// Reader reads one table. It is safe for concurrent use. Of a key with several
// versions, it sees the newest.
//
// An error for a damaged file matches engine.ErrCorrupt. After Close the error is
// engine.ErrClosed.
type Reader struct {
	file  countingFile
	table *table.Reader

	mu     sync.RWMutex // held for reading while the fields below are in use
	filter table.Filter
	cache  *cache.Cache
	closed bool
}

type countingFile struct {
	vfs.File
	reads atomic.Int64
}

func (f *countingFile) ReadAt(b []byte, offset int64) (int, error) {
	f.reads.Add(1)
	return f.File.ReadAt(b, offset)
}

// Open opens the table at path, and reads its filter and index. Nil options mean
// the defaults. Close the reader: the collector does not free its memory.
func Open(path string, opts *ReaderOptions) (*Reader, error) {
	o := cmp.Or(opts, &ReaderOptions{})
	if o.CacheBytes < 0 {
		return nil, fmt.Errorf("%w: CacheBytes is %d; it must not be negative", fault.ErrInvalid, o.CacheBytes)
	}
	blocks, err := cache.New(cmp.Or(o.CacheBytes, 4<<20))
	if err != nil {
		return nil, err
	}
	r := &Reader{cache: blocks}
	if r.file.File, err = (vfs.OS{}).Open(path); err != nil {
		blocks.Free()
		return nil, err
	}
	if err := r.load(path); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	r.file.reads.Store(0)
	return r, nil
}

func (r *Reader) load(path string) (err error) {
	if r.table, err = table.Open(&r.file, path); err != nil || r.table.Keys == 0 {
		return err
	}
	if !r.table.Keyed { // without the store's secret, the filter would reject keys that are there
		if r.filter, err = r.table.LoadFilter(filter.Hasher{}, math.MaxInt64); err != nil {
			return err
		}
	}
	r.table.UseCache(r.cache, 1)
	return r.table.CacheIndex()
}

// MayContain reports whether the table may have an entry for key, and reads nothing.
// False is certain. It goes by the table's first and last key and by its filter. A
// table without one, or from a store with keyed filters, passes all keys in between.
// A closed reader passes every key.
func (r *Reader) MayContain(key []byte) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.closed || r.mayContain(key)
}

func (r *Reader) mayContain(key []byte) bool {
	t := r.table
	return t.Keys > 0 && bytes.Compare(t.Smallest, key) <= 0 && bytes.Compare(key, t.Largest) <= 0 &&
		r.filter.MayContain(filter.Hasher{}.Sum64(key))
}

var cursors = sync.Pool{New: func() any { return new(table.Cursor) }}

// Get returns the entry for key, which the caller owns, and whether there is one.
// It asks the filter first.
func (r *Reader) Get(key []byte) (e Entry, found bool, err error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.closed {
		return e, false, r.errClosed()
	}
	if !r.mayContain(key) {
		return e, false, nil
	}
	cursor := cursors.Get().(*table.Cursor)
	defer cursors.Put(cursor)
	defer cursor.Reset()
	var stored entry.Entry
	pin, err := cursor.Get(r.table, key, entry.Latest, &stored)
	defer pin.Release()
	if err != nil || stored.Kind == entry.Absent {
		return e, false, err
	}
	stored.Key = key
	err = r.export(&e, &stored)
	return e, err == nil, err
}

// export copies a stored entry into e, reusing the slices that e has.
func (r *Reader) export(e *Entry, stored *entry.Entry) error {
	if stored.Kind != entry.Put && stored.Kind != entry.Delete {
		return fmt.Errorf("%w: %s has an entry of kind %d for key %.64q, which only its store can read",
			fault.ErrInvalid, r.table.Path, stored.Kind, stored.Key)
	}
	*e = Entry{Key: append(e.Key[:0], stored.Key...), Value: append(e.Value[:0], stored.Value...), Deleted: stored.Kind == entry.Delete}
	if stored.Expires != 0 {
		e.Expires = time.Unix(0, stored.Expires)
	}
	return nil
}

// Reads returns how many times Get and Scan have read the file.
func (r *Reader) Reads() int64 { return r.file.reads.Load() }

// Close closes the file and frees the reader's memory. A scan in progress fails at
// its next step.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return r.errClosed()
	}
	r.closed = true
	r.filter.Free()
	r.cache.Free()
	return r.file.Close()
}

func (r *Reader) errClosed() error {
	return fmt.Errorf("reader of %s is %w", r.table.Path, fault.ErrClosed)
}
