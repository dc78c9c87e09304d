package engine

import (
	"bytes"
	"errors"
	"path/filepath"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
)

// A directory that is emptied and filled again has files of the same names as before.
func TestFollowerNoticesAnotherStoreInItsDirectory(t *testing.T) {
	key := []byte("key")
	write := func(t *testing.T, fsys *simfs.FS, dir string, values ...string) *DB {
		db := openAt(t, dir, Options{fs: fsys, CacheBytes: 1, MemtableBytes: 64 << 10})
		for i, value := range values {
			if must(t, db.Put(key, []byte(value))); i < len(values)-1 {
				must(t, db.Flush())
			}
		}
		return db
	}
	place := func(fsys *simfs.FS, files map[string][]byte) {
		for name, data := range files {
			fsys.Place(filepath.Join(simDir, name), data, true)
		}
	}
	type earlier struct {
		stream []byte
		files  map[string][]byte
	}
	for name, refill := range map[string]func(*testing.T, *simfs.FS, earlier){
		"a new store": func(t *testing.T, fsys *simfs.FS, _ earlier) { write(t, fsys, simDir, "a", "b", "c", "d") },
		"a backup": func(t *testing.T, fsys *simfs.FS, e earlier) {
			must(t, restore(t.Context(), fsys, bytes.NewReader(e.stream), simDir))
			write(t, fsys, simDir, "a", "b", "c", "d")
		},
		"a checkpoint": func(t *testing.T, fsys *simfs.FS, _ earlier) {
			place(fsys, fsys.Files("/checkpoint"))
			write(t, fsys, simDir, "a", "b", "c", "d")
		},
		"its own earlier files": func(_ *testing.T, fsys *simfs.FS, e earlier) { place(fsys, e.files) },
	} {
		t.Run(name, func(t *testing.T) {
			fsys := simfs.New()
			db := write(t, fsys, simDir, "first")
			stream := backUp(t, db)
			must(t, errors.Join(db.Checkpoint("/checkpoint"), db.Close()))
			e := earlier{stream, fsys.Files(simDir)}
			must(t, write(t, fsys, simDir, "last").Close())
			follower := follow(t, fsys, Options{})
			for name := range fsys.Files(simDir) {
				must(t, fsys.Remove(filepath.Join(simDir, name)))
			}
			refill(t, fsys, e)
			wantError(t, follower.Refresh(), ErrStale)
			wantValue(t, follower, key, []byte("last"))
		})
	}
}
