package simfs

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/tamisdb/tamis/internal/store/vfs"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// outcomes returns the distinct descriptions of many power cuts, sorted.
func outcomes(f *FS, describe func(files map[string][]byte) string) []string {
	r, seen := rand.New(rand.NewPCG(1, 1)), map[string]bool{}
	for range 2000 {
		seen[describe(f.PowerCut(r, false).Files("/"))] = true
	}
	delete(seen, "")
	return slices.Sorted(maps.Keys(seen))
}

func fill(t *testing.T, f vfs.File, offset int64, b byte) {
	_, err := f.WriteAt(bytes.Repeat([]byte{b}, 2*SectorBytes), offset)
	must(t, err)
}

func TestWindowsRefusesWhatOpenFilesAreInTheWayOf(t *testing.T) {
	fsys := New()
	fsys.ActLikeWindows()
	fsys.Place("old", nil, true)
	reader, openErr := fsys.Open("old")
	writer, createErr := fsys.Create("new", 0)
	must(t, openErr, createErr)
	refusals := []error{fsys.Remove("new"), fsys.Rename("new", "other")}
	must(t, writer.Close())
	for i, err := range append(refusals, fsys.Rename("new", "old")) {
		if !errors.Is(err, syscall.EBUSY) {
			t.Errorf("call %d: %v", i, err)
		}
	}
	if reader.Sync() == nil {
		t.Error("a reader synced its file")
	}
	must(t, reader.Close(), fsys.Rename("new", "old"), fsys.SyncFile("old"))
}

func TestEachUnsyncedSectorHoldsAnyOfItsVersions(t *testing.T) {
	fsys := New()
	f, err := fsys.Create("f", 0)
	must(t, err, fsys.SyncDir("/"))
	fill(t, f, 0, 'a')
	must(t, f.Sync())
	fill(t, f, 0, 'b')
	fill(t, f, 0, 'c')
	got := outcomes(fsys.Kill(), func(files map[string][]byte) string { return string([]byte{files["f"][0], files["f"][SectorBytes]}) })
	if want := []string{"aa", "ab", "ac", "ba", "bb", "bc", "ca", "cb", "cc"}; !slices.Equal(got, want) {
		t.Errorf("got %q; want %q", got, want)
	}
}

func TestAnySubsetOfUnsyncedNamesSurvives(t *testing.T) {
	fsys := New()
	fsys.Place("a", nil, true)
	must(t, vfs.LinkOrCopy(t.Context(), fsys, "a", fsys, "b", true), fsys.Rename("a", "c"))
	names := func(files map[string][]byte) string { return fmt.Sprint(slices.Sorted(maps.Keys(files))) }
	if got, want := outcomes(fsys, names), []string{"[a b]", "[a]", "[b c]", "[c]"}; !slices.Equal(got, want) {
		t.Errorf("got %q; want %q", got, want)
	}
	must(t, fsys.SyncDir("/"))
	if got := outcomes(fsys, names); !slices.Equal(got, []string{"[b c]"}) {
		t.Errorf("after a sync, got %q", got)
	}
}

func TestSecondSyncDoesNotMakeUpForFailedOne(t *testing.T) {
	fsys := New()
	f, err := fsys.Create("f", 0)
	must(t, err, fsys.SyncDir("/"))
	for i := range int64(10) {
		fill(t, f, i*2*SectorBytes, 'a')
	}
	fsys.SetHook(func(Op, string) error { return syscall.EIO })
	if err := f.Sync(); !errors.Is(err, syscall.EIO) {
		t.Fatalf("got %v; want the injected error", err)
	}
	fsys.SetHook(nil)
	must(t, f.Sync())
	if left := fsys.PowerCut(rand.New(rand.NewPCG(1, 1)), false); bytes.Equal(left.Files("/")["f"], fsys.Files("/")["f"]) {
		t.Error("every sector survived")
	}
}

func TestSpaceIsFreeOnceNoNameOrHandleIsLeft(t *testing.T) {
	fsys := New()
	fsys.SetCapacity(10)
	a, errA := fsys.Create("a", 0)
	b, errB := fsys.Create("b", 0)
	must(t, errA, errB, fsys.Link(a, "link"))
	if n, err := a.WriteAt(make([]byte, 12), 0); n != 10 || !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("wrote %d bytes, %v; want 10 and ENOSPC", n, err)
	}
	_, err := a.WriteAt([]byte("in place"), 0)
	must(t, err)
	for _, letGo := range []func() error{func() error { return fsys.Remove("a") }, func() error { return fsys.Remove("link") }, a.Close} {
		if _, err := b.WriteAt([]byte{1}, 0); !errors.Is(err, syscall.ENOSPC) || fsys.Used() != 10 {
			t.Fatalf("got %v with %d bytes in use; want ENOSPC with 10", err, fsys.Used())
		}
		must(t, letGo())
	}
	_, err = b.WriteAt(make([]byte, 10), 0)
	must(t, err)
}
