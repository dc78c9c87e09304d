package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/windows"

	"github.com/tamisdb/tamis/internal/fault"
)

var (
	busyErrors       = []error{syscall.EBUSY, windows.ERROR_ACCESS_DENIED, windows.ERROR_SHARING_VIOLATION}
	unreadableErrors = []error{
		syscall.EIO, syscall.EBADMSG, windows.ERROR_CRC, windows.ERROR_SECTOR_NOT_FOUND, windows.ERROR_READ_FAULT,
		windows.ERROR_IO_DEVICE, windows.ERROR_DEVICE_HARDWARE_ERROR, windows.ERROR_DATA_CHECKSUM_ERROR,
		windows.ERROR_FILE_CORRUPT, windows.ERROR_DISK_CORRUPT,
	}
)

func (p place) createFile(access, disposition, flags uint32) (windows.Handle, error) {
	name, err := windows.UTF16PtrFromString(p.real())
	if err != nil {
		return windows.InvalidHandle, pathError("open", p.path, err)
	}
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	handle, err := windows.CreateFile(name, access, share, nil, disposition, windows.FILE_ATTRIBUTE_NORMAL|flags, 0)
	return handle, pathError("open", p.path, err)
}

// rename returns once the move is on the disk. NTFS journals directory changes
// in order, so this also makes the earlier ones durable.
func (p place) rename(target place) error {
	from, fromErr := windows.UTF16PtrFromString(p.real())
	to, toErr := windows.UTF16PtrFromString(target.real())
	err := errors.Join(fromErr, toErr)
	if err == nil {
		err = windows.MoveFileEx(from, to, windows.MOVEFILE_REPLACE_EXISTING|windows.MOVEFILE_WRITE_THROUGH)
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: p.path, New: target.path, Err: err}
	}
	return nil
}

// syncDir has nothing to do: see rename.
func (place) syncDir() error { return nil }

// An osDir keeps its directory open. Windows then lets nobody move or remove it,
// or a directory above it, so the real path goes on leading there.
type osDir struct {
	path, real     string
	file, lockFile *os.File
}

func (p place) pin() (*osDir, error) {
	f, err := p.open(openDirectory, 0)
	if err != nil {
		return nil, err
	}
	d := &osDir{path: p.path, file: f}
	name := make([]uint16, windows.MAX_LONG_PATH)
	if n, err := windows.GetFinalPathNameByHandle(windows.Handle(f.Fd()), &name[0], uint32(len(name)), 0); err == nil && int(n) < len(name) {
		d.real = windows.UTF16ToString(name)
	} else if d.real, err = p.resolve(); err != nil { // some drivers cannot name an open file
		return nil, errors.Join(err, f.Close())
	}
	return d, nil
}

// Lock locks only the lock file, since Windows cannot lock a directory. Even a
// reader has to create a missing one, except where nothing can be written.
func (d *osDir) Lock(shared bool) (created bool, err error) {
	p := place{d, LockName, filepath.Join(d.path, LockName)}
	handle, err := p.createFile(windows.GENERIC_READ, windows.OPEN_EXISTING, 0)
	if created = errors.Is(err, fs.ErrNotExist); created {
		handle, err = p.createFile(windows.GENERIC_READ, windows.OPEN_ALWAYS, 0)
		if shared && (errors.Is(err, fs.ErrPermission) || errors.Is(err, windows.ERROR_WRITE_PROTECT)) {
			return false, nil
		}
	}
	if err != nil {
		return false, err
	}
	d.lockFile = os.NewFile(uintptr(handle), p.path)
	flags := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if !shared {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	err = windows.LockFileEx(handle, flags, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return false, fault.ErrLocked
	}
	return created, pathError("lock", p.path, err)
}

// Check has nothing to look at: neither the directory nor a log can be removed
// while it is open.
func (d *osDir) Check() error { return nil }

func (d *osDir) FreeSpace() int64 {
	var free uint64
	name, err := windows.UTF16PtrFromString(strings.TrimSuffix(d.real, `\`) + `\`) // a share's name needs the backslash
	if err != nil || windows.GetDiskFreeSpaceEx(name, &free, nil, nil) != nil {
		return Unlimited
	}
	return int64(min(free, uint64(Unlimited)))
}

func (d *osDir) Close() (err error) {
	if d.lockFile != nil {
		err = d.lockFile.Close()
	}
	return errors.Join(err, d.file.Close())
}
