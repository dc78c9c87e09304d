package engine

import (
	"errors"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// An ingested table can be far larger than any that the store has. Deleting some of
// its keys frees nothing unless there is room to write the others again.
func TestIngestLeavesRoomToRewriteItsOwnTables(t *testing.T) {
	const keys = 4000
	var entries []entry.Entry
	for i := range keys {
		entries = append(entries, entry.Entry{Kind: entry.Put, Key: sequentialKey(i), Value: valueOf(i, 200)})
	}
	source := tableOf(t, entries...)
	for _, c := range []struct {
		free int
		want error
	}{{len(source) / 4, syscall.ENOSPC}, {len(source) * 5 / 4, nil}} {
		db, fsys, _ := openOnVolume(t, 64<<10)
		fsys.Place("/source", source, true)
		fsys.SetCapacity(fsys.Used() + int64(c.free)) // the table is linked, and takes no more
		err := db.Ingest(t.Context(), []string{"/source"})
		if err == nil {
			must(t, db.DeleteRange(nil, sequentialKey(keys/2)))
			err = errors.Join(db.Flush(), db.WaitIdle(t.Context()))
			if size := db.Stats().TableBytes; err != nil || size > int64(len(source))*2/3 {
				t.Fatalf("with %d bytes free, %d of %d are left after half of the keys were deleted: %v", c.free, size, len(source), err)
			}
		}
		wantError(t, err, c.want)
	}
}
