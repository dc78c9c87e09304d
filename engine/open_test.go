package engine

import (
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

func TestOpenAndOneLookupWaitForOneTable(t *testing.T) {
	fsys, opts := simfs.New(), small()
	opts.fs, opts.MemtableBytes = fsys, 32<<10
	db := openAt(t, simDir, opts)
	load(t, db, sequentialKey, 0, 20_000, 50)
	settle(t, db)
	tables := db.tree.Tables()
	last := tables[len(tables)-1].Path
	must(t, db.Close())

	// Every other table is out of reach until the lookup has returned.
	reachable := make(chan struct{})
	fsys.SetHook(func(op simfs.Op, path string) error {
		if op == simfs.Read && filepath.Ext(path) == manifest.TableExt && path != last {
			<-reachable
		}
		return nil
	})
	db = openAt(t, simDir, opts)
	wantValue(t, db, sequentialKey(19_999), valueOf(19_999, 50))
	early := db.Stats()
	close(reachable)

	must(t, db.WaitIdle(t.Context()))
	var reads atomic.Int64
	fsys.SetHook(func(simfs.Op, string) error { reads.Add(1); return nil })
	for i := range 2000 {
		wantAbsent(t, db, append(sequentialKey(10*i), 0))
	}
	s := db.Stats()
	if len(tables) < 20 || reads.Load() > s.FalsePositives {
		t.Errorf("with %d tables, misses made %d calls for %d false positives", len(tables), reads.Load(), s.FalsePositives)
	}
	if early.TableEntries != s.TableEntries || early.FilterMemoryBytes != s.FilterMemoryBytes || early.ExpectedReadsPerMiss != s.ExpectedReadsPerMiss {
		t.Errorf("before the tables were loaded, Stats gave %+v, and then %+v", early, s)
	}
}
