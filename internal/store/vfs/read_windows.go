package vfs

import (
	"errors"
	"io"
	"io/fs"
	"runtime"
	"sync"

	"golang.org/x/sys/windows"
)

// An overlappedFile is open for reading. Windows lets an ordinary handle do one
// read at a time, and so does os.File with any handle, which would put all the
// lookups in a table into one queue.
type overlappedFile struct {
	place place

	mu     sync.RWMutex // held for reading while handle is in use
	handle windows.Handle
}

// The file may be removed while it is open, as on other systems. Otherwise a
// user could not remove a table after Ingest has linked it.
func (p place) openForReading() (File, error) {
	handle, err := p.createFile(windows.GENERIC_READ, windows.OPEN_EXISTING, windows.FILE_FLAG_OVERLAPPED)
	if err != nil {
		return nil, err
	}
	return &overlappedFile{place: p, handle: handle}, nil
}

func (f *overlappedFile) origin() place { return f.place }

func (f *overlappedFile) use(op string, call func() error) error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.handle == windows.InvalidHandle {
		return pathError(op, f.place.path, fs.ErrClosed)
	}
	return pathError(op, f.place.path, call())
}

func (f *overlappedFile) ReadAt(b []byte, offset int64) (n int, err error) {
	for n < len(b) && err == nil {
		var done uint32
		err = f.use("read", func() error { return f.read(b[n:][:min(len(b)-n, 1<<30)], offset+int64(n), &done) })
		if n += int(done); errors.Is(err, windows.ERROR_HANDLE_EOF) || (err == nil && done == 0) {
			err = io.EOF
		}
	}
	return n, err
}

// read waits on an event of its own: the handle is signalled by any read's end.
func (f *overlappedFile) read(b []byte, offset int64, done *uint32) error {
	event, err := windows.CreateEvent(nil, 1, 0, nil)
	if err != nil {
		return err
	}
	defer func() { _ = windows.CloseHandle(event) }()
	request := &windows.Overlapped{Offset: uint32(offset), OffsetHigh: uint32(offset >> 32), HEvent: event}
	var pinner runtime.Pinner // the system writes to both between the two calls
	pinner.Pin(request)
	pinner.Pin(&b[0])
	defer pinner.Unpin()
	if err := windows.ReadFile(f.handle, b, done, request); err != nil && !errors.Is(err, windows.ERROR_IO_PENDING) {
		return err
	}
	return windows.GetOverlappedResult(f.handle, request, done, true)
}

func (f *overlappedFile) Size() (int64, error) {
	var info windows.ByHandleFileInformation
	err := f.use("stat", func() error { return windows.GetFileInformationByHandle(f.handle, &info) })
	return int64(info.FileSizeHigh)<<32 | int64(info.FileSizeLow), err
}

func (f *overlappedFile) WriteAt([]byte, int64) (int, error) {
	return 0, pathError("write", f.place.path, fs.ErrPermission)
}

func (f *overlappedFile) Sync() error         { return pathError("sync", f.place.path, fs.ErrPermission) }
func (f *overlappedFile) Prefetch(_, _ int64) {}

func (f *overlappedFile) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	handle := f.handle
	if f.handle = windows.InvalidHandle; handle == windows.InvalidHandle {
		return pathError("close", f.place.path, fs.ErrClosed)
	}
	return pathError("close", f.place.path, windows.CloseHandle(handle))
}
