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

// checkTree is set by tests, to check the invariants of every tree that is installed.
var checkTree func(*tree.Tree)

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
	fresh := next.AssignFilters(old, db.settings.policy)
	next.Finish(db.opts.MemtableBytes)
	logs := slices.Clone(db.logs[c.retireLogs:])
	for _, log := range c.newLogs {
		logs = append(logs, log.Number)
	}
	layers, err := db.files.SaveLayers(next)
	for i := 0; i < len(fresh) && err == nil; i++ {
		err = fresh[i].Load()
	}
	if err == nil {
		err = db.writeManifest(next, logs)
	}
	if err != nil {
		if errors.Is(err, manifest.ErrUncertain) {
			db.uncertain = true
			db.files.Hold(append(db.newPaths(c), layers...))
		}
		db.files.Discard(layers...)
		next.Unref()
		return err
	}
	if db.files.DiscardLayers(old, next); checkTree != nil {
		checkTree(next)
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
	db.scheduler.Poke()
	return nil
}

func (db *DB) writeManifest(t *tree.Tree, logs []uint64) error {
	state := db.settings.describe(t)
	state.NextFile, state.Logs = db.files.Next.Load(), logs
	return manifest.Write(db.opts.fs, db.files.Dir, state)
}

// newPaths returns the files that c adds to the manifest.
func (db *DB) newPaths(c change) []string {
	paths, _ := c.NewFiles()
	for _, log := range c.newLogs {
		paths = append(paths, db.logPaths(log.Number)...)
	}
	return paths
}

// describe returns the manifest of t, without logs or the next file number.
func (s *settings) describe(t *tree.Tree) *manifest.State {
	state := &manifest.State{Filter: s.filter, Secret: s.secret, ID: s.id}
	t.Describe(state)
	return state
}
