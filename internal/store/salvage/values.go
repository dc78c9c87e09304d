package salvage

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// checkValues reads the values that a sound table refers to, and reports whether all
// are there. Damage to them is noted once for each file.
func (s *Survey) checkValues(ctx context.Context, r *table.Reader) (whole bool, err error) {
	if len(r.Values) == 0 {
		return true, nil
	}
	whole = true
	it := table.Iter{Bulk: true}
	it.Open(r)
	for e := it.SeekGE(nil); e != nil; e = it.Next() {
		if ctx.Err() != nil {
			return false, ctx.Err()
		} else if e.Kind != entry.Ref {
			continue
		}
		ref := values.ParseRef(e.Value)
		if !s.lostValues[ref.File] {
			_, path, err := s.files.read(ref, values.Reader.Append)
			s.lostValues[ref.File] = err != nil
			if err := s.note(path, err); err != nil {
				return false, err
			}
		}
		whole = whole && !s.lostValues[ref.File]
	}
	return whole, it.Err()
}

// countValueFiles counts the sound ones. One that has lost only garbage from its end
// is damaged too, since it can no longer be backed up.
func (s *Survey) countValueFiles() error {
	for _, file := range s.State.ValueFiles {
		if s.lostValues[file.Number] {
			continue
		}
		path := manifest.Path(s.dir, file.Number, manifest.ValuesExt)
		size, err := s.files.handle(path).Size()
		if err == nil && size < file.Size {
			err = fault.Corrupt(path, size, "the file is cut short")
		}
		if err == nil {
			s.ValueFiles, s.ValueBytes = s.ValueFiles+1, s.ValueBytes+file.Size
		} else if err := s.note(path, err); err != nil {
			return err
		}
	}
	return nil
}

// fetch turns a reference into a PutLarge, which is valid until the next call. If the
// value is lost it gives a tombstone, so that the key does not go back to an older one.
func (c *copier) fetch(e *entry.Entry) (*entry.Entry, error) {
	if e.Kind != entry.Ref {
		c.lost.endStreak()
		return e, nil
	}
	packed, path, err := c.files.read(values.ParseRef(e.Value), values.Reader.AppendPacked)
	if errors.Is(err, fault.ErrCorrupt) || vfs.IsUnreadable(err) {
		c.lost.add(path, e.Key)
		return &entry.Entry{Kind: entry.Delete, Key: e.Key, Seq: e.Seq}, nil
	}
	c.lost.endStreak()
	return &entry.Entry{Kind: entry.PutLarge, Key: e.Key, Value: packed, Seq: e.Seq, Expires: e.Expires}, err
}

// valueFileBytes is the size of a store's value files under the default options.
const valueFileBytes = 64 << 20

// place writes the value of a PutLarge to a value file, and makes e refer to it.
func (c *copier) place(e *entry.Entry) error {
	if c.values == nil {
		number, path := c.newPath(manifest.ValuesExt)
		file, err := c.target.Create(path, 0o666)
		if err != nil {
			return err
		}
		c.values = values.NewWriter(file, number)
	}
	ref, err := c.values.Add(values.Stored(e.Value), values.RefTo(e.Value, 0, 0))
	c.ref = ref.Append(c.ref[:0])
	if e.Kind, e.Value = entry.Ref, c.ref; err != nil || c.values.Size < valueFileBytes {
		return err
	}
	return c.finishValues()
}

func (c *copier) finishValues() error {
	w := c.values
	if w == nil {
		return nil
	}
	c.values, c.made.ValueFiles = nil, append(c.made.ValueFiles, manifest.File{Number: w.Number, Size: w.Size})
	return w.Finish()
}

// A value file's keys can lie anywhere. Past this many spans for one file, neighbours
// are joined with the keys between them.
const maxLostSpans = 1000

// lostKeys are the keys whose large values cannot be read.
type lostKeys struct {
	spans  map[string][]entry.Span // by value file
	streak string                  // the file of the last entry that was copied, if that was lost
}

// add records a key. If it follows another of the same file in a table, they share a span.
func (l *lostKeys) add(path string, key []byte) {
	spans, after := l.spans[path], entry.After(key)
	if span := (entry.Span{Lower: bytes.Clone(key), Upper: after}); l.streak == path {
		spans[len(spans)-1] = spans[len(spans)-1].Union(span)
	} else {
		if len(spans) == maxLostSpans {
			spans = entry.Join(spans, true)
		}
		spans = append(spans, span)
	}
	l.spans[path], l.streak = spans, path
}

func (l *lostKeys) endStreak() { l.streak = "" }

func (c *copier) doubtLostKeys() {
	for _, path := range slices.Sorted(maps.Keys(c.lost.spans)) {
		for _, span := range entry.Join(c.lost.spans[path], false) {
			c.doubt(span, path, "large values cannot be read")
		}
	}
}
