package vfs_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v; want %v", err, want)
	}
}

func put(fsys vfs.FS, path, text string) error {
	return vfs.WriteFile(fsys, path, 0o666, strings.NewReader(text))
}

func wantText(t *testing.T, fsys vfs.FS, path, want string) {
	t.Helper()
	if got, err := vfs.ReadFile(fsys, path); err != nil || string(got) != want {
		t.Errorf("%s holds %.20q, %v; want %.20q", path, got, err, want)
	}
}

func wantNames(t *testing.T, fsys vfs.FS, dir string, want ...string) {
	t.Helper()
	got, err := fsys.List(dir)
	if got = slices.DeleteFunc(got, func(name string) bool { return name == vfs.LockName }); err != nil || !slices.Equal(got, want) {
		t.Errorf("%s holds %q, %v; want %q", dir, got, err, want)
	}
}

// onEach runs a test on every file system, in an empty directory.
func onEach(t *testing.T, test func(t *testing.T, fsys vfs.FS, dir string)) {
	for name, fsys := range map[string]vfs.FS{"os": vfs.OS{}, "memory": vfs.NewMemory(), "simulated": simfs.New()} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "store")
			must(t, vfs.MkdirAll(fsys, dir))
			test(t, fsys, dir)
		})
	}
}

func lock(t *testing.T, fsys vfs.FS, dir string, shared bool) *vfs.Dir {
	t.Helper()
	d, err := vfs.LockDir(fsys, dir, shared)
	must(t, err)
	return d
}

func TestFileSystemsAgreeOnNames(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, dir string) {
		d := lock(t, fsys, dir, false)
		defer d.Close()
		a, b, c := filepath.Join(dir, "a"), filepath.Join(dir, "b"), filepath.Join(dir, "c")
		must(t, put(d, a, "one"), put(d, b, "two"), d.SyncFile(a), d.SyncDir(dir))
		wantError(t, put(d, a, "again"), fs.ErrExist)
		wantError(t, d.Remove(c), fs.ErrNotExist)
		wantError(t, d.Rename(c, a), fs.ErrNotExist)
		_, err := d.Open(c)
		wantError(t, err, fs.ErrNotExist)

		if _, err := d.List(a); !vfs.IsNotDir(err) {
			t.Errorf("List of a plain file: %v", err)
		}

		f, err := d.Open(a)
		must(t, err)
		must(t, d.Link(f, c))
		wantError(t, d.Link(f, b), fs.ErrExist)
		must(t, f.Close(), d.Rename(b, a))
		wantNames(t, fsys, dir, "a", "c")
		wantText(t, fsys, a, "two")

		f, err = d.Open(c)
		must(t, err)
		defer f.Close()
		must(t, d.Remove(c))
		if got, err := io.ReadAll(io.NewSectionReader(f, 0, 10)); err != nil || string(got) != "one" {
			t.Errorf("a removed file that is open holds %q, %v", got, err)
		}
	})
}

func TestFileSystemsAgreeOnContents(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, dir string) {
		r, path := rand.New(rand.NewPCG(1, 1)), filepath.Join(dir, "f")
		w, err := fsys.Create(path, 0o666)
		must(t, err)
		defer w.Close()
		f, err := fsys.Open(path)
		must(t, err)
		defer f.Close()
		var want []byte
		for i := range 150 {
			offset, data := r.IntN(len(want)+100), bytes.Repeat([]byte{byte(i + 1)}, 1+r.IntN(1<<r.IntN(18)))
			want = append(want, make([]byte, max(0, offset+len(data)-len(want)))...)
			copy(want[offset:], data)
			_, err := w.WriteAt(data, int64(offset))
			must(t, err)

			offset = r.IntN(len(want) + 10)
			got := make([]byte, 1+r.IntN(100_000))
			n, err := f.ReadAt(got, int64(offset))
			part := want[min(offset, len(want)):min(offset+len(got), len(want))]
			if !bytes.Equal(got[:n], part) || errors.Is(err, io.EOF) != (n < len(got)) {
				t.Fatalf("a read of %d bytes at %d of %d gave %d, %v", len(got), offset, len(want), n, err)
			}
		}
		wantText(t, fsys, path, string(want))
	})
}

// A prefetchLog checks that each read was announced, and notes how far ahead.
type prefetchLog struct {
	vfs.FS
	asked, lead, surprises int64
}

type prefetchedFile struct {
	vfs.File
	log *prefetchLog
}

func (l *prefetchLog) Open(path string) (vfs.File, error) {
	f, err := l.FS.Open(path)
	return prefetchedFile{f, l}, err
}

func (f prefetchedFile) Prefetch(offset, length int64) {
	if offset == f.log.asked {
		f.log.asked += length
	}
}

func (f prefetchedFile) ReadAt(b []byte, offset int64) (int, error) {
	if f.log.lead = max(f.log.lead, f.log.asked-offset); offset+int64(len(b)) > f.log.asked {
		f.log.surprises++
	}
	return f.File.ReadAt(b, offset)
}

func TestCopyReadsAheadWithinBounds(t *testing.T) {
	from, to, text := &prefetchLog{FS: vfs.NewMemory()}, vfs.NewMemory(), strings.Repeat("eleven byte", 1<<20)
	must(t, put(from, "f", text), vfs.LinkOrCopy(t.Context(), from, "f", to, "g", true))
	wantText(t, to, "g", text)
	if from.surprises > 0 || from.lead != 8<<20 {
		t.Errorf("%d reads were not announced, and the longest lead was %d bytes", from.surprises, from.lead)
	}
}

func TestCancelledCopyLeavesNothing(t *testing.T) {
	from, to := simfs.New(), vfs.NewMemory()
	must(t, put(from, "f", strings.Repeat("x", 1<<20)))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	from.SetHook(func(op simfs.Op, _ string) error {
		if op == simfs.Read {
			cancel()
		}
		return nil
	})
	wantError(t, vfs.LinkOrCopy(ctx, from, "f", to, "g", true), context.Canceled)
	wantNames(t, to, "/")
}

func TestOnlyErrorsOfTheDeviceAreUnreadable(t *testing.T) {
	for errno, want := range map[syscall.Errno]bool{syscall.EIO: true, syscall.EBADMSG: true, syscall.EACCES: false, syscall.EMFILE: false} {
		if got := vfs.IsUnreadable(&fs.PathError{Err: errno}); got != want {
			t.Errorf("IsUnreadable(%v) = %v", errno, got)
		}
	}
}
