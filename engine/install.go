package engine

import (
	"errors"
	"slices"

	"github.com/tamisdb/tamis/internal/manifest"
	"github.com/tamisdb/tamis/internal/tree"
	"github.com/tamisdb/tamis/internal/wal"
)

// install makes an edit durable and then visible. With it the manifest loses its
// retire oldest logs and gains newLogs. If it succeeds it calls also, which may be
// nil, under db.mu and before readers see the new tree.
func (db *DB) install(edit *tree.Edit, retire int, newLogs []*wal.Writer, also func()) error {
	db.installMu.Lock()
	defer db.installMu.Unlock()
	old := db.tree
	next := edit.Apply(old)
	if err := next.LoadFilters(old, db.compactor.Filters); err != nil {
		return err
	}
	next.Seal(db.opts.MemtableBytes)

	state := db.describe(next)
	state.Logs = slices.Clone(db.logs[retire:])
	for _, log := range newLogs {
		state.Logs = append(state.Logs, log.Number)
	}
	if err := manifest.Write(db.opts.fs, db.files.Dir, state); err != nil {
		if errors.Is(err, manifest.ErrUncertain) {
			db.files.Keep(true)
		}
		next.Unref()
		return err
	}
	db.files.Keep(false)
	db.logs = state.Logs

	db.mu.Lock()
	db.tree = next
	db.totals.delayPerByte.Store(int64(delayPerByte(len(next.Runs))))
	if also != nil {
		also()
	}
	db.publish()
	db.mu.Unlock()
	old.Unref()
	db.scheduler.poke()
	return nil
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
