package vfs_test

import (
	"errors"
	"io/fs"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

func TestLockAdmitsOneWriterOrManyReaders(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, dir string) {
		wantLocked := func(shared bool) {
			t.Helper()
			_, err := vfs.LockDir(fsys, dir, shared)
			wantError(t, err, fault.ErrLocked)
		}
		writer := lock(t, fsys, dir, false)
		wantLocked(false)
		wantLocked(true)
		must(t, writer.Close())
		first, second := lock(t, fsys, dir, true), lock(t, fsys, dir, true)
		must(t, first.Close())
		wantLocked(false)
		must(t, second.Close(), lock(t, fsys, dir, false).Close())
	})
}

func TestOpenDirNeitherLocksNorWrites(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, dir string) {
		early, err := vfs.OpenDir(fsys, dir)
		must(t, err)
		defer early.Close()
		if names, err := fsys.List(dir); err != nil || len(names) > 0 {
			t.Errorf("the directory holds %q, %v", names, err)
		}
		writer := lock(t, fsys, dir, false)
		defer writer.Close()
		late, err := vfs.OpenDir(fsys, dir)
		must(t, err)
		defer late.Close()
		must(t, put(writer, filepath.Join(dir, "f"), "text"))
		wantText(t, early, filepath.Join(dir, "f"), "text")
		wantText(t, late, filepath.Join(dir, "f"), "text")
	})
}

func skipIfOpenDirectoriesStayPut(t *testing.T, fsys vfs.FS) {
	if _, real := fsys.(vfs.OS); real && runtime.GOOS == "windows" {
		t.Skip("an open directory can be neither moved nor removed")
	}
}

func TestDirFollowsItsDirectory(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, dir string) {
		skipIfOpenDirectoriesStayPut(t, fsys)
		d := lock(t, fsys, dir, false)
		defer d.Close()
		a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
		must(t, put(d, a, "ours"), fsys.Rename(dir, dir+".old"), fsys.Mkdir(dir), put(fsys, a, "theirs"))
		if _, real := fsys.(vfs.OS); real && runtime.GOARCH == "wasm" {
			wantError(t, d.Remove(a), vfs.ErrRemoved)
		} else {
			wantText(t, d, a, "ours")
			must(t, d.Check(), d.Remove(a), put(d, b, "later"), d.Rename(b, a), d.SyncDir(dir))
			wantText(t, fsys, filepath.Join(dir+".old", "a"), "later")
		}
		wantNames(t, fsys, dir, "a")
		wantText(t, d.Outside, a, "theirs")
	})
}

// wantRemoved checks that every call says so, and leaves a newcomer's file alone.
func wantRemoved(t *testing.T, d *vfs.Dir) {
	t.Helper()
	theirs, other := filepath.Join(d.Path, "theirs"), filepath.Join(d.Path, "other")
	must(t, put(d.Outside, theirs, "text"))
	_, openErr := d.Open(theirs)
	_, listErr := d.List(d.Path)
	for i, err := range []error{openErr, listErr, put(d, other, ""), d.Remove(theirs), d.Rename(theirs, other), d.SyncDir(d.Path), d.Check()} {
		if !errors.Is(err, vfs.ErrRemoved) || errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), d.Path) {
			t.Errorf("call %d: %v", i, err)
		}
	}
	wantNames(t, d.Outside, d.Path, "theirs")
}

func TestCallsFailOnceTheDirectoryIsRemoved(t *testing.T) {
	for name, shared := range map[string]bool{"writer": false, "reader": true} {
		t.Run(name, func(t *testing.T) {
			onEach(t, func(t *testing.T, fsys vfs.FS, dir string) {
				skipIfOpenDirectoriesStayPut(t, fsys)
				d := lock(t, fsys, dir, shared)
				defer d.Close()
				_ = fsys.Remove(filepath.Join(dir, vfs.LockName)) // not every lock has a file
				must(t, fsys.Remove(dir), fsys.Mkdir(dir))
				wantRemoved(t, d)
			})
		})
	}
}

func TestRenameWaitsForAReaderOnWindows(t *testing.T) {
	fsys := simfs.New()
	fsys.ActLikeWindows()
	d := lock(t, fsys, "/", false)
	defer d.Close()
	must(t, put(d, "/old", "old"), put(d, "/new", "new"))
	reader, err := fsys.Open("/old")
	must(t, err)
	tries := 0
	fsys.SetHook(func(op simfs.Op, _ string) error {
		if op != simfs.Rename {
			return nil
		}
		if tries++; tries == 3 {
			return reader.Close()
		}
		return nil
	})
	must(t, d.Rename("/new", "/old"))
	if wantText(t, d, "/old", "new"); tries != 3 {
		t.Errorf("the rename took %d tries; want 3", tries)
	}
}

func TestFreeSpaceFollowsTheCapacity(t *testing.T) {
	fsys := simfs.New()
	d := lock(t, fsys, "/", false)
	defer d.Close()
	unlimited := d.FreeSpace()
	fsys.SetCapacity(10)
	must(t, put(d, "/f", "four"))
	if free := d.FreeSpace(); unlimited != vfs.Unlimited || free != 6 {
		t.Errorf("the free space was %d, and is %d", unlimited, free)
	}
}
