package engine

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/cache"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// Open opens the store in dir, and recovers it if it was not closed. It creates
// one if dir is missing or empty. Nil options mean the defaults.
//
// If the directory is locked or foreign, an option is bad, a table is missing, or the
// manifest or a log is damaged, Open fails and changes nothing. It does not wait to
// read the tables, so damage within one is found later, by the calls that need it.
// If compaction is far behind, Open waits for it as a write would.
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
	if o.InMemory {
		dir = "memory"
	} else if dir == "" {
		return nil, errNoDirName
	}
	// Errors name files long after this, when the working directory may differ.
	if _, real := o.fs.(vfs.OS); real {
		if dir, err = filepath.Abs(dir); err != nil {
			return nil, err
		}
	}
	blocks, err := cache.New(int(o.CacheBytes))
	if err != nil {
		return nil, err
	}
	var root *vfs.Dir
	if o.Follow {
		root, err = followDir(o.fs, dir)
	} else {
		root, err = lockDir(o.fs, dir, o.ReadOnly, o.mayCreate())
	}
	if err != nil {
		blocks.Free()
		return nil, err
	}
	lock := &storeLock{root: root}
	db, err := openLocked(root, lock, o, tables, blocks)
	lock.opened = err == nil
	return db, err
}

// A storeLock leaves no new lock file behind if the store fails to open.
type storeLock struct {
	root   *vfs.Dir
	opened bool
}

func (l *storeLock) Close() error {
	if !l.opened {
		l.root.RemoveNewLock()
	}
	return l.root.Close()
}

// openLocked opens the store in a locked directory. The store takes over lock and
// blocks, and lets go of them if it fails to open.
func openLocked(root *vfs.Dir, lock io.Closer, o Options, tables table.WriterOptions, blocks *cache.Cache) (*DB, error) {
	o.fs = root
	state, err := loadManifest(root, &o)
	if err != nil {
		blocks.Free()
		return nil, errors.Join(err, lock.Close())
	}
	db := newDB(root.Path, o, tables, state, blocks)
	db.dirLock = lock
	if o.Follow {
		err = db.refresh()
	} else {
		err = db.recover(state)
	}
	if err != nil {
		if db.stop(err); db.view.Load() != nil {
			db.view.Swap(nil).retire()
		}
		return nil, errors.Join(err, db.release())
	}
	db.publish()
	if db.startBackground(); !o.ReadOnly {
		db.catchUp()
	}
	return db, nil
}

// root returns the directory that the store has locked. All its files are there,
// even if the directory has moved since.
func (db *DB) root() *vfs.Dir { return db.opts.fs.(*vfs.Dir) }

// userFS returns the file system of the paths that callers give.
func (db *DB) userFS() vfs.FS {
	if _, inMemory := db.root().Outside.(*vfs.Memory); inMemory {
		return vfs.OS{}
	}
	return db.root().Outside
}

func (o *Options) mayCreate() bool { return !o.ReadOnly && !o.MustExist }

// loadManifest returns the manifest of a locked directory, and creates it if it may.
func loadManifest(root *vfs.Dir, o *Options) (*manifest.State, error) {
	if o.Follow {
		return manifest.Read(root, root.Path)
	}
	state, err := readManifest(root, root.Path)
	if o.mayCreate() && errors.Is(err, errVacant) {
		// The manifest comes first, so that no crash leaves other files without one.
		state = &manifest.State{NextFile: 1, Filter: o.Filter.stored(), ID: manifest.NewID()}
		err = manifest.Write(root, root.Path, state)
	} else if err == nil && !o.ReadOnly {
		// For the same reason: whoever wrote it may have died before the sync.
		err = root.SyncDir(root.Path)
	}
	return state, err
}

// lockDir locks a directory that holds a store, sound or not, or may be given one.
func lockDir(fsys vfs.FS, dir string, shared, create bool) (*vfs.Dir, error) {
	// The first look is without the lock, whose file has no place in a foreign directory.
	var err error
	if !wasOpenedBefore(fsys, dir) {
		err = checkHoldsStore(fsys, dir)
	}
	if create && errors.Is(err, errVacant) {
		err = vfs.MkdirAll(fsys, dir)
	}
	if err != nil {
		return nil, err
	}
	root, err := vfs.LockDir(fsys, dir, shared)
	if errors.Is(err, ErrLocked) {
		return nil, fmt.Errorf("%w: the store is open in another process, or elsewhere in this one", err)
	}
	return root, err
}

// wasOpenedBefore reports whether dir has a store's files, its lock file included. The
// manifest then needs no reading before the lock is held.
func wasOpenedBefore(fsys vfs.FS, dir string) bool {
	names, _ := fsys.List(dir)
	return slices.Contains(names, vfs.LockName) && slices.Contains(names, manifest.Name) && slices.ContainsFunc(names, isNumbered)
}

func isNumbered(name string) bool {
	_, ext := manifest.ParseName(name)
	return ext != ""
}

// checkHoldsStore returns nil if dir holds a store, sound or not. The device's errors
// must not keep Verify and Repair out.
func checkHoldsStore(fsys vfs.FS, dir string) error {
	_, err := readManifest(vfs.Forgiving{FS: fsys}, dir)
	if errors.Is(err, ErrCorrupt) {
		return nil
	}
	if vfs.IsUnreadable(err) {
		if names, _ := fsys.List(dir); slices.Contains(names, manifest.Name) {
			return nil
		}
	}
	return err
}

var errNoDirName = fmt.Errorf("%w: the directory name is empty", ErrInvalid)

var errVacant = fmt.Errorf("%w: the directory is missing or empty", ErrNoStore)

// isBystander reports whether a directory with this name in it still counts as empty.
func isBystander(name string) bool { return name == manifest.TempName || vfs.IsBystander(name) }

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
	foreign := slices.IndexFunc(names, func(name string) bool { return name != manifest.Name && !isBystander(name) })
	switch {
	case slices.Contains(names, manifest.Name):
		state, err := manifest.Read(fsys, dir)
		if err == nil && (hasLaterTable(state, names) || hasLaterWrites(fsys, dir, state, names)) {
			return nil, fault.Corrupt(filepath.Join(dir, manifest.Name), 0, "the file is older than the tables or logs beside it")
		}
		// Other engines have a MANIFEST too.
		if !errors.Is(err, ErrCorrupt) || foreign < 0 || slices.ContainsFunc(names, isNumbered) {
			return state, err
		}
	case slices.ContainsFunc(names, isNumbered):
		return nil, fault.Corrupt(filepath.Join(dir, manifest.Name), 0, "the file is missing, though there are tables or logs")
	case foreign < 0:
		return nil, errVacant
	}
	return nil, fmt.Errorf("%w: the directory holds other files, such as %q; a new store needs an empty one", ErrNoStore, names[foreign])
}

// hasLaterTable notices an old manifest that someone has put back. The later tables
// would pass for leftovers, which Open deletes and Repair ignores. No crash leaves one
// beside a manifest that has no log: a manifest with logs is durable before the next
// table is begun.
func hasLaterTable(state *manifest.State, names []string) bool {
	if state.Format1 && len(state.Logs) > 0 { // no value files tell of logs that were merely lost
		return false
	}
	later := false
	for _, name := range names {
		number, ext := manifest.ParseName(name)
		// The value file of an older log can outlive it.
		if i := slices.Index(state.Logs, number); i >= 0 && (ext == manifest.LogExt || i == len(state.Logs)-1) {
			return false
		}
		later = later || (ext == manifest.TableExt && number >= state.NextFile)
	}
	return later
}

// hasLaterWrites notices the same by a later log that is not empty. No crash leaves
// that either: a log is written only once a durable manifest names it.
func hasLaterWrites(fsys vfs.FS, dir string, state *manifest.State, names []string) bool {
	hasData := func(number uint64, ext string) bool {
		file, err := fsys.Open(manifest.Path(dir, number, ext))
		if err != nil {
			return false
		}
		defer file.Close()
		size, err := file.Size()
		return err == nil && size > 0
	}
	if !slices.ContainsFunc(names, func(name string) bool {
		number, ext := manifest.ParseName(name)
		return ext == manifest.LogExt && number >= state.NextFile && (hasData(number, ext) || hasData(number, manifest.ValuesExt))
	}) {
		return false
	}
	// Without the lock, a writer may have moved on since the manifest was read.
	now, err := manifest.Read(fsys, dir)
	return err == nil && now.NextFile == state.NextFile
}
