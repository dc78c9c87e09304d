package engine

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Open opens the store in dir, and recovers it if it was not closed. It creates
// one if dir is missing or empty. Nil options mean the defaults.
//
// If the directory is locked, foreign or damaged, or an option is bad, Open
// fails and changes nothing. If compaction is far behind, Open waits for it as a
// write would.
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
		return nil, errNoDirName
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
		db.catchUp()
	}
	return db, nil
}

// lockStore locks dir and returns its manifest, which it creates if it may.
func lockStore(dir string, o *Options) (io.Closer, *manifest.State, error) {
	create := !o.ReadOnly && !o.MustExist
	lock, err := lockDir(o.fs, dir, o.ReadOnly, create)
	if err != nil {
		return nil, nil, err
	}
	state, err := readManifest(o.fs, dir)
	if create && errors.Is(err, errVacant) {
		// The manifest comes first, so that no crash leaves other files without one.
		state = &manifest.State{NextFile: 1, Filter: o.Filter.stored()}
		err = manifest.Write(o.fs, dir, state)
	} else if err == nil && !o.ReadOnly {
		// For the same reason: whoever wrote it may have died before the sync.
		err = o.fs.SyncDir(dir)
	}
	if err != nil {
		return nil, nil, errors.Join(err, lock.Close())
	}
	return lock, state, nil
}

// lockDir locks a directory that holds a store, sound or not, or may be given one.
func lockDir(fsys vfs.FS, dir string, shared, create bool) (io.Closer, error) {
	// The first look is without the lock, which on Windows is a file of its own.
	_, err := readManifest(fsys, dir)
	if create && errors.Is(err, errVacant) {
		err = vfs.MkdirAll(fsys, dir)
	}
	if err != nil && !errors.Is(err, ErrCorrupt) {
		return nil, err
	}
	lock, err := fsys.Lock(dir, shared)
	if errors.Is(err, ErrLocked) {
		return nil, fmt.Errorf("%w: the store is open in another process, or elsewhere in this one", err)
	}
	return lock, err
}

var errNoDirName = fmt.Errorf("%w: the directory name is empty", ErrInvalid)

var errVacant = fmt.Errorf("%w: the directory is missing or empty", ErrNoStore)

// isBystander reports whether a directory with this name in it still counts as
// empty. Tools keep their scratch files under names that start with ".tamis-".
func isBystander(name string) bool {
	return strings.HasPrefix(name, ".tamis-") ||
		slices.Contains([]string{manifest.TempName, "LOCK", "lost+found", ".DS_Store", ".gitkeep", "Thumbs.db", "desktop.ini"}, name)
}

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
	foreign := slices.IndexFunc(names, func(name string) bool { return name != manifest.Name && !isBystander(name) })
	switch {
	case slices.Contains(names, manifest.Name):
		state, err := manifest.Read(fsys, dir)
		if err == nil && isOutdated(state, names) {
			return nil, fault.Corrupt(filepath.Join(dir, manifest.Name), 0, "the file is older than the tables beside it")
		}
		// Other engines have a MANIFEST too.
		if !errors.Is(err, ErrCorrupt) || foreign < 0 || slices.ContainsFunc(names, ours) {
			return state, err
		}
	case slices.ContainsFunc(names, ours):
		return nil, fault.Corrupt(filepath.Join(dir, manifest.Name), 0, "the file is missing, though there are tables or logs")
	case foreign < 0:
		return nil, errVacant
	}
	return nil, fmt.Errorf("%w: the directory holds other files, such as %q; a new store needs an empty one", ErrNoStore, names[foreign])
}

// isOutdated notices the manifest of a closed store that someone has put back.
// The later tables would pass for leftovers, and be deleted. No crash leaves
// this: a manifest with logs is durable before the next table is begun.
func isOutdated(state *manifest.State, names []string) bool {
	return len(state.Logs) == 0 && slices.ContainsFunc(names, func(name string) bool {
		number, ext := manifest.ParseName(name)
		return ext == manifest.TableExt && number >= state.NextFile
	})
}
