//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/tamisdb/tamis/internal/fault"
)

// An osDir takes two locks. The one on the directory needs no file, so it works on
// read-only media, and it is the only one that the first release takes. But NFS
// keeps it within one host, and passes on only the one on the lock file.
type osDir struct {
	path string
	file *os.File

	// The lock file also shows that the directory has been neither removed nor
	// emptied. While it is open, no other file can get its inode number.
	lockFile *os.File // nil if there is none
	lockStat unix.Stat_t
	locked   []*os.File
}

func (p place) pin() (*osDir, error) {
	f, err := p.open(openDirectory, 0)
	if err != nil {
		return nil, err
	}
	d := &osDir{path: p.path, file: f}
	lockFile, err := d.lockPlace().open(os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err == nil {
		err = d.watch(lockFile)
	}
	// A reader can do without the file, and a writer tries again in Lock.
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) && !IsUnreadable(err) {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *osDir) lockPlace() place { return place{d, LockName, filepath.Join(d.path, LockName)} }

func (d *osDir) statLockFile(stat *unix.Stat_t) error {
	return withDescriptor(d.file, func(dir int) error { return unix.Fstatat(dir, LockName, stat, 0) })
}

// watch makes f the lock file, or closes it.
func (d *osDir) watch(f *os.File) error {
	var stat unix.Stat_t
	if err := d.statLockFile(&stat); err != nil {
		_ = f.Close() // nothing was written
		return pathError("stat", f.Name(), err)
	}
	if d.lockFile != nil {
		_ = d.lockFile.Close() // likewise
	}
	d.lockFile, d.lockStat = f, stat
	return nil
}

func (d *osDir) Lock(shared bool) (created bool, err error) {
	if shared {
		if err := d.flock(d.file, unix.LOCK_SH); err != nil || d.lockFile == nil {
			return false, err
		}
		return false, d.lockTheFile(unix.LOCK_SH)
	}
	if err := d.flock(d.file, unix.LOCK_EX); err != nil {
		return false, err
	}
	// NFS gives an exclusive lock only on a file that is open for writing. Local file
	// systems do not care, so another user's lock file need not keep us out.
	f, err := d.lockPlace().open(os.O_RDWR|os.O_CREATE, 0o666)
	if created = d.lockFile == nil; err == nil {
		err = d.watch(f)
	} else if errors.Is(err, fs.ErrPermission) && d.lockFile != nil {
		err = nil
	}
	if err != nil {
		return false, err
	}
	return created, d.lockTheFile(unix.LOCK_EX)
}

func (d *osDir) lockTheFile(how int) error {
	err := d.flock(d.lockFile, how)
	if errors.Is(err, fault.ErrLocked) && d.lockStat.Nlink > 1 {
		return fmt.Errorf("%w (its %s file is a hard link: if this is a copy of an open store, remove that file from the copy)", err, LockName)
	} else if err != nil {
		return err
	}
	// The last holder may have removed the file, and then the lock excludes nobody.
	if isUnlinked(d.lockFile) {
		return fault.ErrLocked
	}
	return nil
}

func (d *osDir) flock(f *os.File, how int) error {
	err := control(f, "lock", func(fd int) error { return unix.Flock(fd, how|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return fault.ErrLocked
	} else if err == nil {
		d.locked = append(d.locked, f)
	}
	return err
}

func isUnlinked(f *os.File) bool {
	var stat unix.Stat_t
	err := withDescriptor(f, func(fd int) error { return unix.Fstat(fd, &stat) })
	return errors.Is(err, unix.ESTALE) || (err == nil && stat.Nlink == 0)
}

func (d *osDir) Check() error {
	if d.lockFile == nil {
		if isUnlinked(d.file) {
			return ErrRemoved
		}
		return nil
	}
	var stat unix.Stat_t
	err := d.statLockFile(&stat)
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESTALE) || (err == nil && stat.Ino != d.lockStat.Ino) {
		return ErrRemoved
	}
	return pathError("stat", d.path, err)
}

// Close unlocks first: a child process that is between fork and exec holds
// copies of the descriptors, which would keep the locks alive. The directory is
// last, so that whoever gets that lock next finds the other one free.
func (d *osDir) Close() (err error) {
	for _, f := range slices.Backward(d.locked) {
		err = errors.Join(err, control(f, "unlock", func(fd int) error { return unix.Flock(fd, unix.LOCK_UN) }))
	}
	if d.lockFile != nil {
		err = errors.Join(err, d.lockFile.Close())
	}
	return errors.Join(err, d.file.Close())
}
