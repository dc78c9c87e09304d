package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/backup"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Replace makes the store hold just what a stream from Backup holds, in one atomic and
// durable step: readers, and the store after a crash, see the old keys or the new.
// Open snapshots and iterators keep the old. Writes that complete before that step are
// replaced too. The store keeps its own options.
//
// It reads r to its end, and Close waits for a read in progress. Beside the old data
// it needs room for the new twice. A stream that is cut or damaged changes nothing.
func (db *DB) Replace(ctx context.Context, r io.Reader) error {
	if err := db.replace(ctx, r); err != nil {
		return fmt.Errorf("replace: %w", err)
	}
	return nil
}

// The stream's files are numbered for another store. So they are kept aside, read as a
// store of their own, and written again as a run of this one.
func (db *DB) replace(ctx context.Context, r io.Reader) error {
	if err := db.writable(); err != nil {
		return err
	}
	ctx, done, err := db.beginWith(ctx)
	if err != nil {
		return err
	}
	defer done()
	incoming := incomingFS{db.opts.fs, map[string]string{}}
	defer func() {
		db.files.Discard(slices.Collect(maps.Values(incoming.paths))...)
		db.emptyTrash()
	}()
	state, err := backup.Extract(ctx, r, db.opts.fs, func(f backup.File) string {
		_, path := db.files.NewPath(manifest.IncomingExt)
		incoming.paths[manifest.Path(backup.Name, f.Number, f.Ext)] = path
		return path
	})
	if err != nil {
		return err
	}
	edit, err := db.rebuild(ctx, incoming, state)
	if err != nil {
		return err
	}
	defer edit.Release()
	return db.addRun(ctx, edit, true)
}

// incomingFS opens the files of a stream under the names that they had.
type incomingFS struct {
	vfs.FS
	paths map[string]string
}

func (f incomingFS) Open(path string) (vfs.File, error) {
	if f.paths[path] == "" {
		return nil, fs.ErrNotExist
	}
	return f.FS.Open(f.paths[path])
}

// rebuild writes the live keys of the store in fsys as tables of db.
func (db *DB) rebuild(ctx context.Context, fsys vfs.FS, state *manifest.State) (*tree.Edit, error) {
	// At the start of time nothing has expired, so the copy does not depend on a clock.
	o, tables, err := resolve(&Options{
		ReadOnly: true, Filter: FilterOptions{Kind: filter.KindNone}, MaxOpenFiles: db.opts.MaxOpenFiles,
		Clock: func() time.Time { return time.Unix(0, 0) }, fs: fsys,
	})
	if err != nil {
		return nil, err
	}
	blocks, err := cache.New(1 << 20)
	if err != nil {
		return nil, err
	}
	source := newDB(backup.Name, o, tables, state, blocks)
	source.dirLock = io.NopCloser(nil)
	if err := source.load(state); err != nil {
		source.stop(err)
		return nil, errors.Join(err, source.release())
	}
	source.publish()
	defer source.Close()
	it, err := source.NewIterator(nil)
	if err != nil {
		return nil, err
	}
	defer it.Close()
	stats := source.Stats()
	return db.compactor.Build(ctx, &liveKeys{it: it}, stats.TableEntries, stats.TableBytes)
}

// liveKeys is an iterator as the source of a merge, which only goes forward.
type liveKeys struct {
	entry.Source
	it    *Iterator
	entry entry.Entry
}

func (s *liveKeys) SeekGE(key []byte) *entry.Entry { return s.show(s.it.SeekGE(key)) }
func (s *liveKeys) Next() *entry.Entry             { return s.show(s.it.Next()) }
func (s *liveKeys) Err() error                     { return s.it.Err() }

func (s *liveKeys) show(valid bool) *entry.Entry {
	if !valid {
		return nil
	}
	s.entry = entry.Entry{Kind: entry.Put, Key: s.it.Key(), Value: s.it.Value(), Expires: s.it.expires}
	return &s.entry
}
