package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/compaction"
	"github.com/tamisdb/tamis/internal/budget"
	"github.com/tamisdb/tamis/internal/cache"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/manifest"
	"github.com/tamisdb/tamis/internal/stripe"
	"github.com/tamisdb/tamis/internal/table"
	"github.com/tamisdb/tamis/internal/tree"
	"github.com/tamisdb/tamis/internal/vfs"
)

// Open opens the store in dir, and recovers it if it was not closed. It creates
// one if dir is missing or empty. Nil options mean the defaults.
//
// If the directory is locked, foreign or damaged, or an option is bad, Open
// fails and changes nothing.
func Open(dir string, opts *Options) (*DB, error) {
	db, err := open(dir, opts)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", dir, err)
	}
	return db, nil
}

func open(dir string, opts *Options) (*DB, error) {
	o, tables, err := resolve(opts)
	if err != nil {
		return nil, err
	}
	if dir == "" {
		return nil, fmt.Errorf("%w: the directory name is empty", ErrInvalid)
	}
	// Files are opened long after this, when the working directory may differ.
	if _, real := o.fs.(vfs.OS); real {
		if dir, err = filepath.Abs(dir); err != nil {
			return nil, err
		}
	}
	blocks, err := cache.New(int(o.CacheBytes))
	if err != nil {
		return nil, err
	}
	lock, state, err := lockStore(dir, &o)
	if err != nil {
		blocks.Free()
		return nil, err
	}
	db := newDB(dir, o, tables, state, blocks)
	db.dirLock = lock
	if err := db.recover(state); err != nil {
		db.stop(err)
		return nil, errors.Join(err, db.release())
	}
	db.publish()
	if !o.ReadOnly {
		db.startBackground()
	}
	return db, nil
}

// lockStore locks dir and returns its manifest, which it creates if it may.
func lockStore(dir string, o *Options) (io.Closer, *manifest.State, error) {
	// The first look is without the lock, which on Windows is a file of its own.
	_, err := readManifest(o.fs, dir)
	create := errors.Is(err, errVacant) && !o.ReadOnly && !o.MustExist
	if create {
		err = vfs.MkdirAll(o.fs, dir)
	}
	if errors.Is(err, ErrNoStore) || (create && err != nil) {
		return nil, nil, err
	}
	lock, err := o.fs.Lock(dir, o.ReadOnly)
	if errors.Is(err, ErrLocked) {
		return nil, nil, fmt.Errorf("%w: the store is open in another process, or elsewhere in this one", err)
	} else if err != nil {
		return nil, nil, err
	}
	state, err := readManifest(o.fs, dir)
	if create && errors.Is(err, errVacant) {
		// The manifest comes first, so that no crash leaves other files without one.
		state = &manifest.State{NextFile: 1, Filter: o.Filter.stored()}
		err = manifest.Write(o.fs, dir, state)
	}
	if err != nil {
		return nil, nil, errors.Join(err, lock.Close())
	}
	return lock, state, nil
}

var errVacant = fmt.Errorf("%w: the directory is missing or empty", ErrNoStore)

// bystanders do not make a directory foreign.
var bystanders = []string{manifest.TempName, "LOCK", "lost+found", ".DS_Store", ".gitkeep", "Thumbs.db", "desktop.ini"}

// readManifest reads the manifest of dir, or says why there is none.
func readManifest(fsys vfs.FS, dir string) (*manifest.State, error) {
	names, err := fsys.List(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errVacant
	case vfs.IsNotDir(err):
		return nil, fmt.Errorf("%w: it is not a directory", ErrNoStore)
	case err != nil:
		return nil, err
	}
	ours := func(name string) bool { _, ext := manifest.ParseName(name); return ext != "" }
	foreign := slices.IndexFunc(names, func(name string) bool { return name != manifest.Name && !slices.Contains(bystanders, name) })
	switch {
	case slices.Contains(names, manifest.Name):
		state, err := manifest.Read(fsys, dir)
		// Other engines have a MANIFEST too.
		if !errors.Is(err, ErrCorrupt) || foreign < 0 || slices.ContainsFunc(names, ours) {
			return state, err
		}
	case slices.ContainsFunc(names, ours):
		return nil, fault.Corrupt(filepath.Join(dir, manifest.Name), 0, "the file is missing, though there are tables or logs")
	case foreign < 0:
		return nil, errVacant
	}
	return nil, fmt.Errorf("%w: the directory holds other files, such as %q; use an empty one", ErrNoStore, names[foreign])
}

func newDB(dir string, o Options, tables table.WriterOptions, state *manifest.State, blocks *cache.Cache) *DB {
	db := &DB{opts: o, counters: make([]readCounters, stripe.Count()), arenas: make(chan []byte, 1), tree: &tree.Tree{}}
	db.tree.Seal(o.MemtableBytes)
	db.holders.Store(1)
	db.changed.L = &db.mu
	db.ctx, db.stop = context.WithCancelCause(context.Background())
	db.flusher.wake, db.scheduler.wake = make(chan struct{}, 1), make(chan struct{}, 1)

	if o.Filter.Keyed {
		if len(state.Secret) == 0 {
			state.Secret = make([]byte, manifest.SecretBytes)
			_, _ = rand.Read(state.Secret) // documented never to fail
		}
		db.hasher = state.Hasher()
	}
	db.secret = state.Secret
	db.files = &tree.Files{FS: o.fs, Dir: dir, Pool: vfs.NewPool(o.fs, o.MaxOpenFiles), Cache: blocks, OnTrash: db.scheduler.poke}
	db.compactor = &compaction.Compactor{
		Files: db.files, Table: tables, MemtableBytes: o.MemtableBytes,
		Filters: tree.FilterPolicy{
			Policy:      budget.Policy{Kind: o.Filter.Kind, BitsPerKey: o.Filter.BitsPerKey, Uniform: o.Filter.Uniform},
			MemoryBytes: o.Filter.MemoryBytes, Hasher: db.hasher, Secret: state.Hasher(),
		},
	}
	return db
}
