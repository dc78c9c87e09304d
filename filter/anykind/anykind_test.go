package anykind

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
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
