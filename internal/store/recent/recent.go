// Package recent holds the writes that are not yet in a table: a memtable, the
// range tombstones written beside it, and how far readers may see.
package recent

import (
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/memtable"
)

// Writes is one memtable's worth of writes. One goroutine at a time calls Fits,
// Add and Publish, and any number read beside it. Readers see an entry once it
// is published.
type Writes struct {
	Keys *memtable.Table
	// After is the sequence number that the first write follows.
	After uint64

	deletions atomic.Pointer[deletion]
	published atomic.Uint64
	hasKeys   atomic.Bool
	bytes     atomic.Int64 // of the published keys and values, as they were logged

	_              [64]byte // the writer's own fields stay off the readers' cache line
	charged, added int64
}

// A deletion is the picture of the range tombstones after one of them.
type deletion struct {
	seq     uint64
	picture rangedel.Map
	before  *deletion
}

// deletionBytes is charged for the Go heap that a range tombstone takes.
const deletionBytes = 2048

// Footprint returns the most that Add takes for e, or for its reference if it is
// a large value.
func Footprint(e *entry.Entry) int64 {
	switch e.Kind {
	case entry.DeleteRange:
		return int64(len(e.Key)+len(e.Value)) + deletionBytes
	case entry.PutLarge:
		return memtable.Footprint(&entry.Entry{Key: e.Key}) + values.MaxRefBytes
	}
	return memtable.Footprint(e)
}

// New returns an empty set of writes in memory, which need not be zeroed.
func New(memory []byte, after uint64) *Writes {
	w := &Writes{Keys: memtable.New(memory), After: after}
	w.published.Store(after)
	return w
}

// Fits reports whether there is room for entries of a total footprint.
func (w *Writes) Fits(footprint int64) bool { return w.Keys.Fits(footprint + w.charged) }

// Add inserts e, whose sequence number is above all before it and whose key has
// the given hash. It must fit.
func (w *Writes) Add(e *entry.Entry, hash uint64) {
	w.added += values.Weight(e)
	if e.Kind == entry.DeleteRange {
		w.charged += Footprint(e)
		w.Keys.Mark()
		picture := w.Deleted(entry.Latest).With(rangedel.Tombstone{Span: batch.Span(e).Clone(), Seq: e.Seq})
		w.deletions.Store(&deletion{e.Seq, picture, w.deletions.Load()})
		return
	}
	keys := w.Keys.Len()
	if keys == 0 {
		w.hasKeys.Store(true)
	}
	if err := w.Keys.Add(e, hash); err != nil {
		panic(err) // every caller has checked the limits and made room
	}
	if w.Keys.Len() == keys {
		w.charged += int64(len(e.Key)) // the log holds it again, and must not outgrow the memtable
	}
}

// Publish makes the entries up to seq visible.
func (w *Writes) Publish(seq uint64) {
	w.published.Store(seq)
	if w.added-w.bytes.Load() >= 1024 { // an atomic store for each small write would show
		w.bytes.Store(w.added)
	}
}

// Published returns the last visible sequence number. Read at no higher one.
func (w *Writes) Published() uint64 { return w.published.Load() }

// Bytes returns the size of all keys and values that were added, to within a kilobyte.
func (w *Writes) Bytes() int64 { return w.bytes.Load() }

// HasKeys reports whether anything but range tombstones was added.
func (w *Writes) HasKeys() bool { return w.hasKeys.Load() }

// Deleted returns the range tombstones at or below seq.
func (w *Writes) Deleted(seq uint64) rangedel.Map {
	for d := w.deletions.Load(); d != nil; d = d.before {
		if d.seq <= seq {
			return d.picture
		}
	}
	return rangedel.Map{}
}

// Touches reports whether any published write is to a key in span.
func (w *Writes) Touches(span entry.Span) bool {
	seq := w.Published()
	for range (rangedel.Stack{}).With(w.Deleted(seq)).Within(span) {
		return true
	}
	return w.Source(span, seq).SeekGE(nil) != nil
}

// Source returns the newest version at or below seq of each key in span. Its
// entries alias the memtable.
func (w *Writes) Source(span entry.Span, seq uint64) rangedel.Source {
	return source{w.Keys.NewIterator(span.Lower, span.Upper, seq)}
}

type source struct{ *memtable.Iterator }

func (source) Err() error { return nil }

// History returns every published version of every key. It only goes forward.
func (w *Writes) History() entry.Source {
	return history{source{w.Keys.NewIterator(nil, nil, w.Published())}}
}

type history struct{ source }

func (h history) Next() *entry.Entry {
	if e := h.Older(); e != nil {
		return e
	}
	return h.source.Next()
}
