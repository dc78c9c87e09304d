package engine

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/backup"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/values"
	"github.com/tamisdb/tamis/internal/store/vfs"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// A storeFile is a file of a tree.
type storeFile struct {
	backup.File
	size   int64
	handle *vfs.Handle // or nil, if its contents are in data
	data   []byte
}

func filesOf(t *tree.Tree) []storeFile {
	tables := t.Tables()
	files := make([]storeFile, 0, len(tables)+len(t.Values)+len(t.Layers))
	seen := make(map[uint64]bool, len(tables)) // a cut file is two tables
	for _, table := range tables {
		if !seen[table.Number] {
			files = append(files, storeFile{File: backup.File{Number: table.Number, Ext: manifest.TableExt}, size: table.Size, handle: table.Handle})
		}
		seen[table.Number] = true
	}
	for _, use := range t.Values {
		files = append(files, storeFile{File: backup.File{Number: use.File.Number, Ext: manifest.ValuesExt}, size: use.File.Size(), handle: use.File.Handle})
	}
	for _, layer := range t.Layers {
		if layer.File.Number != 0 {
			files = append(files, storeFile{File: backup.File{Number: layer.File.Number, Ext: manifest.DeletedExt}, data: layer.Data()})
		}
	}
	return files
}

// A sink takes the files of a copy of a store. It may link to the handle, which can be
// nil, or else must let fill write the contents.
type sink func(file backup.File, handle *vfs.Handle, fill func(io.Writer) error) error

// capture gives out the files of a store that holds the writes of a view up to seq,
// and returns its manifest. It serves Checkpoint and Backup, of any kind of store. The
// tree's files never change, and the memtables become a new log.
func (l lease) capture(ctx context.Context, seq uint64, out sink) (*manifest.State, error) {
	state := l.settings.describe(l.tree)
	state.NextFile, state.ID = 1, 0
	for _, file := range filesOf(l.tree) {
		state.NextFile = max(state.NextFile, file.Number+1)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if err := out(file.File, file.handle, func(w io.Writer) error { return l.copyFile(ctx, w, file) }); err != nil {
			return nil, err
		}
	}
	if seq == state.FlushedSeq {
		return state, nil
	}
	number := state.NextFile
	state.Logs, state.NextFile = []uint64{number}, number+1
	for _, ext := range []string{manifest.ValuesExt, manifest.LogExt} {
		err := out(backup.File{Number: number, Ext: ext}, nil, func(w io.Writer) error {
			log := &wal.Encoder{W: w, Number: number, Values: ext == manifest.ValuesExt, Seq: state.FlushedSeq}
			for i, m := range slices.Backward(l.memtables) {
				if err := l.logMemtable(ctx, log, m, l.memtableSeq(i, seq)); err != nil {
					return err
				}
			}
			return log.Finish()
		})
		if err != nil {
			return nil, err
		}
	}
	return state, nil
}

func (l lease) copyFile(ctx context.Context, w io.Writer, file storeFile) error {
	if file.handle == nil {
		_, err := w.Write(file.data)
		return err
	}
	switch size, err := file.handle.Size(); {
	case errors.Is(err, fs.ErrNotExist), err == nil && size < file.size:
		return fault.Corrupt(manifest.Path(l.db.files.Dir, file.Number, file.Ext), 0, "the file is missing or cut short")
	case err != nil:
		return err
	}
	return vfs.Copy(ctx, w, file.handle, file.size)
}

// logMemtable adds writes that have the effect of those in m up to seq: its range
// tombstones, and then the newest version of each key that they have left.
func (l lease) logMemtable(ctx context.Context, log *wal.Encoder, m *loggedMemtable, seq uint64) (err error) {
	deleted := m.Deleted(seq)
	for t := range deleted.All() {
		if err := logRange(log, t.Span); err != nil {
			return err
		}
	}
	var large []byte
	keys := m.Source(entry.Span{}, seq)
	for e := keys.SeekGE(nil); e != nil && err == nil; e = keys.Next() {
		if e.Seq < deleted.At(e.Key).Seq {
			continue
		}
		if e.Kind == entry.Ref {
			if log.Values { // the other file only counts it
				large, err = l.readPacked(large[:0], values.ParseRef(e.Value))
			}
			e = &entry.Entry{Kind: entry.PutLarge, Key: e.Key, Value: large, Expires: e.Expires}
		}
		if err == nil {
			err = cmp.Or(log.Add(e), context.Cause(ctx))
		}
	}
	return err
}

func (l lease) readPacked(dst []byte, ref values.Ref) ([]byte, error) {
	file, err := l.db.files.ValueFile(ref)
	if err != nil {
		return nil, err
	}
	return file.AppendPacked(dst, ref)
}

// logRange adds the deletion of a span. What is left of a range beside a later one can
// start one byte past the longest key, where a DeleteRange cannot.
func logRange(log *wal.Encoder, span entry.Span) error {
	if len(span.Lower) > MaxKeyBytes {
		if span.Lower = entry.PrefixSpan(span.Lower[:MaxKeyBytes]).Upper; span.Lower == nil || span.Empty() {
			return nil
		}
	}
	return log.Add(&entry.Entry{Kind: entry.DeleteRange, Key: span.Lower, Value: span.Upper})
}
