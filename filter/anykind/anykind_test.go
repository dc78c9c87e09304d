package anykind

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/ranges"
)

// The fixtures of package filter are named for their kind, and hold the key "0".
func TestEveryReleasedEncodingIsDescribedAndLoads(t *testing.T) {
	paths, err := filepath.Glob("../testdata/v1/*")
	if err != nil || len(paths) == 0 {
		t.Fatal("no fixtures", err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		name := filepath.Base(path)
		info, err := Describe(data)
		if err != nil || !strings.HasPrefix(name, info.Kind) || info.Keyed != strings.Contains(name, "keyed") {
			t.Errorf("%s: %+v, %v", name, info, err)
		}
		var want error
		if info.Sketch {
			want = filter.ErrWrongKind
		} else if info.Keyed {
			want = filter.ErrWrongHasher
		}
		f, err := Load(data, filter.Hasher{})
		if !errors.Is(err, want) || (f == nil) != (want != nil) || f != nil && f.MayContain([]byte("0")) != (info.Keys > 0) {
			t.Errorf("%s: %T, %v; want %v", name, f, err, want)
		}
		if f, err := Load(data[1:], filter.Hasher{}); f != nil || !errors.Is(err, filter.ErrCorrupt) {
			t.Errorf("%s without its first byte: %v", name, err)
		}
	}
}

func TestARangeFilterLoadsButNotUnderASecret(t *testing.T) {
	var b ranges.Builder
	b.Add([]byte("m"))
	data, err := b.AppendFilter(nil)
	if err != nil {
		t.Fatal(err)
	}
	if info, err := Describe(data); err != nil || info != (Info{Kind: "ranges", Keys: 1}) {
		t.Errorf("%+v, %v", info, err)
	}
	f, err := Load(data, filter.Hasher{})
	if _, ok := f.(*ranges.Filter); !ok || !f.MayContain([]byte("m")) {
		t.Errorf("%T, %v", f, err)
	}
	if _, err := Load(data, filter.KeyedHasher([16]byte{1})); !errors.Is(err, filter.ErrWrongHasher) {
		t.Errorf("under a secret: %v", err)
	}
}
