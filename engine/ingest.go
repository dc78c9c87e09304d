package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Ingest adds tables built with sstable.Writer, as one atomic and durable write
// that is newer than all before it. Their key ranges must not overlap one
// another, but may overlap the store's. Each is checked in full first.
//
// The files are hard-linked, or copied where that fails, and stay where they
// are. Remove them when you like, but never change them in place.
//
// If ctx ends before the tables are added, Ingest adds nothing.
func (db *DB) Ingest(ctx context.Context, paths []string) error {
	if err := db.ingest(ctx, paths); err != nil {
		return fmt.Errorf("ingest: %w", err)
	}
	return nil
}

func (db *DB) ingest(ctx context.Context, paths []string) error {
	if err := db.writable(); err != nil {
		return err
	}
	ctx, done, err := db.beginWith(ctx)
	if err != nil {
		return err
	}
	defer done()
	var sources []*table.Reader
	for _, path := range paths {
		source, err := db.checkSource(ctx, path)
		if err != nil {
			return err
		}
		if source.Keys > 0 {
			sources = append(sources, source)
		}
	}
	if len(sources) == 0 {
		return nil
	}
	slices.SortFunc(sources, func(a, b *table.Reader) int { return bytes.Compare(a.Smallest, b.Smallest) })
	for i, source := range sources[1:] {
		if source.Extent().Overlaps(sources[i].Extent()) {
			return fmt.Errorf("%w: the key ranges of %s and %s overlap; ingest them one after the other", ErrInvalid, sources[i].Path, source.Path)
		}
	}
	// Flushing first leaves little to flush while writers are held up. It also
	// numbers the new tables after older data, which Repair may have to go by.
	if err := db.flush(ctx); err != nil {
		return err
	}
	edit := &tree.Edit{}
	defer edit.Release()
	for _, source := range sources {
		number, path := db.files.NewPath(manifest.TableExt)
		if err := vfs.LinkOrCopy(ctx, db.userFS(), source.Path, db.opts.fs, path, false); err != nil {
			return err
		}
		file, err := db.files.Open(number, source.Size, 0)
		if err != nil {
			db.files.Discard(path)
			return err
		}
		edit.Add, edit.Created = append(edit.Add, tree.Whole(file)), append(edit.Created, file)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	return db.addRun(ctx, edit, false)
}

// checkSource returns a checked table, whose file is closed again.
func (db *DB) checkSource(ctx context.Context, path string) (*table.Reader, error) {
	file, err := db.userFS().Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	source, err := table.Open(file, path)
	if err != nil {
		return nil, err
	}
	// A store's own file can hold dead keys and old versions, which only its
	// manifest tells from the live ones.
	if source.Stamp != 0 || source.MaxSeq != 0 || source.Keyed || len(source.Values) > 0 {
		return nil, fmt.Errorf("%w: %s belongs to a store; only tables from sstable.Writer can be ingested", ErrInvalid, path)
	}
	if err := source.Verify(ctx, db.hasher); ctx.Err() != nil {
		return nil, context.Cause(ctx)
	} else if err != nil {
		return nil, err
	}
	return source, nil
}

// addRun installs the new tables of edit as the next write. If they replace all, the
// deletion of every key comes just before, in the same step.
func (db *DB) addRun(ctx context.Context, edit *tree.Edit, replaceAll bool) error {
	w := &db.writer
	if db.priority.await(ctx, nil) != nil {
		return context.Cause(ctx)
	}
	if err := w.lock(ctx); err != nil {
		return err
	}
	defer w.mu.Unlock()
	if err := db.flushAll(ctx); err != nil {
		return err
	}
	if !replaceAll { // which makes up for anything lost, and frees all the old files
		if err := cmp.Or(db.lostWrites(), db.checkReserve(ctx, edit.Add)); err != nil {
			return err
		}
	}
	db.mu.Lock()
	err := db.stallUntil(ctx, "compaction", db.scheduler, db.hasRoomForRun)
	db.mu.Unlock()
	if err != nil {
		return err
	}
	if edit.FlushedSeq = w.seq + 1; replaceAll {
		edit.Deleted, edit.FlushedSeq = edit.Deleted.With(rangedel.Tombstone{Seq: w.seq + 1}), w.seq+2
	}
	db.gaps.Writing(edit.FlushedSeq)
	db.gaps.Forget(entry.Span{})
	for _, file := range edit.Created {
		file.BaseSeq = edit.FlushedSeq
	}
	// The empty memtable is replaced. Through it, a reader whose view lacks the
	// new tables would see the writes that follow them.
	fresh, err := db.newMemtable(db.opts.MemtableBytes, edit.FlushedSeq)
	if err != nil {
		return err
	}
	unused := fresh
	err = db.install(change{Edit: edit, installed: func() {
		unused, fresh.log = w.memtable, w.memtable.log
		fresh.values = []*tree.ValueFile{db.files.OpenValues(fresh.log.Number)}
		w.seq, w.memtable, db.memtables[0] = edit.FlushedSeq, fresh, fresh
	}})
	unused.unref(db)
	if errors.Is(err, manifest.ErrUncertain) {
		// The manifest on disk may have used up the next sequence number. No
		// write may take it before a flush has replaced that manifest.
		w.failure, w.memtable.used = err, true
	}
	return err
}
