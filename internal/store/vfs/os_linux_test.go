package vfs_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// The first release locks only the directory, and another host of an NFS volume
// meets only the lock on the file. Each must exclude us, and we each.
func TestEitherLockAloneExcludes(t *testing.T) {
	for _, name := range []string{".", vfs.LockName} {
		dir := t.TempDir()
		d := lock(t, vfs.OS{}, dir, false)
		other, err := os.Open(filepath.Join(dir, name))
		must(t, err)
		defer other.Close()
		flock := func(how int) error { return unix.Flock(int(other.Fd()), how|unix.LOCK_NB) }
		wantError(t, flock(unix.LOCK_SH), unix.EWOULDBLOCK)
		must(t, d.Close())

		d = lock(t, vfs.OS{}, dir, true)
		wantError(t, flock(unix.LOCK_EX), unix.EWOULDBLOCK)
		must(t, d.Close(), flock(unix.LOCK_EX))
		for _, shared := range []bool{false, true} {
			_, err := vfs.LockDir(vfs.OS{}, dir, shared)
			wantError(t, err, fault.ErrLocked)
		}
	}
}

func TestEmptiedDirectoryCountsAsRemoved(t *testing.T) {
	d := lock(t, vfs.OS{}, t.TempDir(), false)
	defer d.Close()
	path := filepath.Join(d.Path, vfs.LockName)
	must(t, os.Remove(path), os.WriteFile(path, nil, 0o666))
	wantRemoved(t, d)
}

func TestDirIgnoresARepointedSymbolicLink(t *testing.T) {
	first, second, link := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(first, link))
	d := lock(t, vfs.OS{}, link, false)
	defer d.Close()
	must(t, os.Remove(link), os.Symlink(second, link), put(d, filepath.Join(link, "f"), ""))
	wantNames(t, vfs.OS{}, first, "f")
	wantNames(t, vfs.OS{}, second)
}

func TestFreeSpaceIsWithinTheVolumesSize(t *testing.T) {
	d := lock(t, vfs.OS{}, t.TempDir(), true)
	defer d.Close()
	var stat unix.Statfs_t
	must(t, unix.Statfs(d.Path, &stat))
	if free, size := d.FreeSpace(), float64(stat.Blocks)*float64(stat.Bsize); size > 0 && (free <= 0 || float64(free) > size) {
		t.Errorf("%d bytes are free, of %.0f", free, size)
	}
}

func TestDamagedStructureIsUnreadable(t *testing.T) {
	if !vfs.IsUnreadable(&fs.PathError{Err: unix.EUCLEAN}) {
		t.Error("EUCLEAN does not count as lost data")
	}
}
