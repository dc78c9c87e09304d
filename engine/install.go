package engine

import (
	"errors"
	"slices"

	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/wal"
)

// A change is one step from a manifest to the next.
type change struct {
	*tree.Edit
	retireLogs int // the oldest
	newLogs    []*wal.Writer
	// installed, if set, is called on success, under db.mu and before readers
	// see the new tree.
	installed func()
}

// install makes a change durable and then visible.
func (db *DB) install(c change) error {
	db.installMu.Lock()
	defer db.installMu.Unlock()
	old := db.tree
	if db.uncertain {
		// Going back to the known manifest frees the files that the unknown one
		// may name. Otherwise each failed attempt would add its own to them.
		if err := db.writeManifest(old, db.logs); err != nil {
			return err
		}
		db.uncertain = false
		db.files.Hold(nil)
	}
	next := c.Apply(old)
	if err := next.LoadFilters(old, db.compactor.Filters); err != nil {
		return err
	}
	next.Finish(db.opts.MemtableBytes)

	logs := slices.Clone(db.logs[c.retireLogs:])
	for _, log := range c.newLogs {
		logs = append(logs, log.Number)
	}
	if err := db.writeManifest(next, logs); err != nil {
		if errors.Is(err, manifest.ErrUncertain) {
			db.uncertain = true
			db.files.Hold(db.newPaths(c))
		}
		next.Unref()
		return err
	}
	db.logs = logs

	db.mu.Lock()
	db.tree = next
	db.totals.delayPerByte.Store(int64(delayPerByte(len(next.Runs))))
	if c.installed != nil {
		c.installed()
	}
	db.publish()
	db.mu.Unlock()
	old.Unref()
	db.scheduler.poke()
	return nil
}

func (db *DB) writeManifest(t *tree.Tree, logs []uint64) error {
	state := db.describe(t)
	state.Logs = logs
	return manifest.Write(db.opts.fs, db.files.Dir, state)
}

// newPaths returns the files that c adds to the manifest.
func (db *DB) newPaths(c change) (paths []string) {
	for _, file := range c.Created {
		paths = append(paths, file.Path)
	}
	for _, log := range c.newLogs {
		paths = append(paths, db.logPath(log))
	}
	return paths
}

// describe returns the manifest of t, without logs.
func (db *DB) describe(t *tree.Tree) *manifest.State {
	state := &manifest.State{NextFile: db.files.Next.Load(), Filter: db.opts.Filter.stored(), Secret: db.secret}
	t.Describe(state)
	return state
}

func createdBytes(edit *tree.Edit) (size int64) {
	for _, file := range edit.Created {
		size += file.Size
	}
	return size
}
