package sstable

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
)

func create(t *testing.T, opts *WriterOptions) (*Writer, string) {
	path := filepath.Join(t.TempDir(), "t.table")
	w, err := Create(path, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(w.Abort)
	return w, path
}

func TestInspectDescribesWhatWasWritten(t *testing.T) {
	w, path := create(t, &WriterOptions{FilterKind: filter.KindRibbon, BitsPerKey: 12, Prefix: PrefixRule{Length: 3}})
	err := w.Delete(nil)
	for i := range 50_000 {
		err = errors.Join(err, w.Put(fmt.Appendf(nil, "%05d", i), []byte(strings.Repeat("v", 45))))
	}
	if err = errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	info, err := Inspect(path)
	if err != nil || info.Keys != 50_001 || info.Tombstones != 1 || info.RawBytes != 2_500_000 || info.Prefixes != 500 ||
		len(info.Smallest) != 0 || string(info.Largest) != "49999" || info.FilterKind != filter.KindRibbon ||
		info.FilterBytes < 74_500 || info.FilterBytes > 75_500 || info.DataBytes > info.RawBytes/4 || info.Size != w.Size() {
		t.Errorf("%+v, %v", info, err)
	}
}

func TestWriterRefusesBadKeysAndGoesOn(t *testing.T) {
	w, path := create(t, nil)
	for _, step := range []struct {
		key  string
		want error
	}{{"b", nil}, {"b", fault.ErrInvalid}, {"a", fault.ErrInvalid}, {strings.Repeat("c", 1<<16), fault.ErrTooLarge}, {"c", nil}} {
		if err := w.Put([]byte(step.key), nil); !errors.Is(err, step.want) {
			t.Errorf("Put(%.5q) = %v; want %v", step.key, err, step.want)
		}
	}
	if err := w.Close(); err != nil || !errors.Is(w.Put([]byte("d"), nil), fault.ErrClosed) {
		t.Errorf("Close: %v", err)
	}
	if info, err := Inspect(path); err != nil || info.Keys != 2 {
		t.Errorf("%+v, %v", info, err)
	}
}

func TestAbortLeavesNoFile(t *testing.T) {
	w, path := create(t, nil)
	w.Abort()
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Error(err)
	}
}

func TestCreateReplacesOnlyRegularFiles(t *testing.T) {
	dir := t.TempDir()
	link := filepath.Join(dir, "link")
	if err := os.Symlink(dir, link); err != nil {
		t.Skip(err)
	}
	for _, path := range []string{dir, link} {
		w, err := Create(path, nil)
		if err == nil {
			w.Abort()
		}
		if _, gone := os.Stat(path); !errors.Is(err, fault.ErrInvalid) || gone != nil {
			t.Errorf("%s: %v, and then %v", path, err, gone)
		}
	}
}
