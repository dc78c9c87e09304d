package salvage

import (
	"context"
	"errors"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// valueFiles reads the large values of a store.
type valueFiles struct {
	pool    *vfs.Pool
	dir     string
	readers map[uint64]values.Reader
	damaged map[uint64]bool
	buffer  []byte
}

func newValueFiles(fsys vfs.FS, dir string) *valueFiles {
	return &valueFiles{pool: vfs.NewPool(fsys, 0), dir: dir, readers: map[uint64]values.Reader{}, damaged: map[uint64]bool{}}
}

// read returns the value of a reference, which is valid until the next call, and
// the path of its file.
func (v *valueFiles) read(ref values.Ref) (value []byte, path string, err error) {
	r, ok := v.readers[ref.File]
	if !ok {
		path = manifest.Path(v.dir, ref.File, manifest.ValuesExt)
		r = values.Reader{File: v.pool.Handle(path), Path: path}
		v.readers[ref.File] = r
	}
	if value, err = r.Append(v.buffer[:0], ref); err == nil {
		v.buffer = value
	}
	return value, r.Path, err
}

// checkValues reads the values that a sound table refers to. Damage to them is
// noted once for each file.
func (s *Survey) checkValues(ctx context.Context, r *table.Reader) error {
	it := table.Iter{Bulk: true}
	it.Open(r)
	for e := it.SeekGE(nil); e != nil && ctx.Err() == nil; e = it.Next() {
		if ref := values.ParseRef(e.Value); e.Kind == entry.Ref && !s.values.damaged[ref.File] {
			_, path, err := s.values.read(ref)
			s.values.damaged[ref.File] = err != nil
			if err := s.note(path, err); err != nil {
				return err
			}
		}
	}
	return it.Err()
}

func (s *Survey) countValueFiles() {
	for _, file := range s.State.ValueFiles {
		if !s.values.damaged[file.Number] {
			s.ValueFiles, s.ValueBytes = s.ValueFiles+1, s.ValueBytes+file.Size
		}
	}
}

// inline puts the value of a reference into e. If that is lost, e becomes a
// tombstone, so that the key does not go back to an older value.
func (c *copier) inline(e *entry.Entry) (*entry.Entry, error) {
	if e.Kind != entry.Ref {
		return e, nil
	}
	value, path, err := c.values.read(values.ParseRef(e.Value))
	if errors.Is(err, fault.ErrCorrupt) || vfs.IsUnreadable(err) {
		c.doubt(entry.Span{Lower: e.Key, Upper: entry.After(e.Key)}, path, "its value cannot be read")
		return &entry.Entry{Kind: entry.Delete, Key: e.Key, Seq: e.Seq}, nil
	}
	return &entry.Entry{Kind: entry.Put, Key: e.Key, Value: value, Seq: e.Seq, Expires: e.Expires}, err
}
