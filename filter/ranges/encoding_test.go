package ranges_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/anykind"
	"github.com/tamisdb/tamis/filter/ranges"
)

var addFixtures = flag.Bool("add-fixtures", false, "write the fixtures that are missing from testdata")

// A fixture holds the keys of the first even numbers. Fixtures stand for files
// that users have: none may change or go, and neither may fixtureKey.
type fixture struct {
	name   string
	keys   int
	shrunk int // bytes, or 0
	passed int // of the keys of as many odd numbers
}

var fixtures = []fixture{
	{"empty", 0, 0, 0},
	{"one-key", 1, 0, 1},
	{"mixed", 3000, 0, 10},
	{"shrunk", 3000, 2500, 313},
	{"blanks", 3000, 600, 2996},
}

// fixtureKey mixes binary numbers, text of several alphabets, and clusters.
func fixtureKey(i int) []byte {
	x := uint64(i+1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>29) * 0x9e3779b97f4a7c15
	switch i / 2 % 4 {
	case 0:
		return bigEndian([]byte("t/bin/"), x)
	case 1:
		return fmt.Appendf(nil, "t/hex/%x/%s", x>>40, bytes.Repeat([]byte{0xff}, i%7))
	case 2:
		return fmt.Appendf(nil, "t/%s/%d", bytes.Repeat([]byte("long"), 40), x>>34)
	default:
		return bigEndian(fmt.Appendf(nil, "t/sensor/%c/", "AKZ_aq"[i/8%6]), x>>33)
	}
}

func (x fixture) present() [][]byte {
	keys := make([][]byte, x.keys)
	for i := range keys {
		keys[i] = fixtureKey(2 * i)
	}
	return sorted(keys)
}

func (x fixture) create() []byte {
	data := encode(x.present(), 12)
	if x.shrunk > 0 {
		data, _ = must(ranges.Load(data)).AppendShrunk(nil, x.shrunk)
	}
	return data
}

func (x fixture) read() []byte {
	path := filepath.Join("testdata", "v1", x.name+".filter")
	if _, err := os.Stat(path); err != nil && *addFixtures {
		must(0, os.WriteFile(path, x.create(), 0o644))
	}
	return must(os.ReadFile(path))
}

func TestFixturesGiveTheAnswersTheyAlwaysGave(t *testing.T) {
	for _, x := range fixtures {
		f, passed := must(ranges.Load(x.read())), 0
		checkNoKeyIsHidden(t, seeded(1), f, x.present())
		for i := range x.keys {
			if f.MayContain(fixtureKey(2*i + 1)) {
				passed++
			}
		}
		if passed != x.passed {
			t.Errorf("%s passes %d, want %d", x.name, passed, x.passed)
		}
	}
}

func TestStandardEncodingsAndAnyKindGiveTheSameFilter(t *testing.T) {
	x := fixtures[2]
	want := x.read()
	original := must(ranges.Load(want))

	var text struct{ F ranges.Filter }
	must(0, json.Unmarshal(must(json.Marshal(struct{ F ranges.Filter }{*original})), &text))
	var streamed, copied ranges.Filter
	var stream bytes.Buffer
	if written, read := must(original.WriteTo(&stream)), must(streamed.ReadFrom(&stream)); written != int64(len(want)) || read != written {
		t.Errorf("wrote %d bytes and read %d, of %d", written, read, len(want))
	}
	data := must(original.MarshalBinary())
	must(0, copied.UnmarshalBinary(data))
	if clear(data); !errors.Is(copied.UnmarshalBinary(data), filter.ErrCorrupt) {
		t.Error("zeros are taken for a filter")
	}
	loaded, _ := must(anykind.Load(want, filter.Hasher{})).(*ranges.Filter)
	for way, f := range map[string]*ranges.Filter{"json": &text.F, "stream": &streamed, "binary": &copied, "anykind": loaded} {
		if !bytes.Equal(must(f.AppendBinary(nil)), want) {
			t.Errorf("%s: another filter came out", way)
		}
	}
	if info := must(anykind.Describe(want)); info.Kind != "ranges" || info.Keys != int64(original.Len()) {
		t.Errorf("described as %+v", info)
	}
}

// reseal repairs the checksum, so that damage reaches the decoder behind it.
func reseal(data []byte) []byte {
	if len(data) < 4 {
		return data
	}
	body := slices.Clone(data[:len(data)-4])
	return slices.Clip(binary.LittleEndian.AppendUint32(body, crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli))))
}

func TestLoadSaysWhatIsWrong(t *testing.T) {
	sound := fixtures[2].read()
	changed := func(at int) []byte {
		data := slices.Clone(sound)
		data[at]++
		return data
	}
	layout := len(sound) - 23
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"no bytes":       {nil, filter.ErrCorrupt},
		"a changed byte": {changed(100), filter.ErrCorrupt},
		"a lost byte":    {reseal(sound[1:]), filter.ErrCorrupt},
		"a salt":         {reseal(changed(layout + 1)), filter.ErrCorrupt},
		"a newer layout": {reseal(changed(layout)), filter.ErrNewerFormat},
		"another kind":   {must(filter.Filter{}.MarshalBinary()), filter.ErrWrongKind},
	} {
		if _, err := ranges.Load(c.data); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

// useIfAccepted puts whatever the decoder accepts to work, which must not panic.
func useIfAccepted(t *testing.T, data []byte, keys [][]byte) {
	f, err := ranges.Load(reseal(data))
	if err != nil {
		return
	}
	for i, key := range keys {
		f.MayContain(key)
		f.MayContainRange(key[:i%len(key)], key)
		f.MayContainRange(key, keys[(i+1)%len(keys)])
		f.MayContainRange(key, nil)
	}
	for _, size := range []int{len(data) - 1, len(data) / 2} {
		if shrunk, ok := f.AppendShrunk(nil, size); ok {
			if _, err := ranges.Load(shrunk); err != nil || len(shrunk) > size {
				t.Fatalf("shrunk to %d bytes of at most %d: %v", len(shrunk), size, err)
			}
		}
	}
}

func TestImpossibleLayoutsCauseNoPanic(t *testing.T) {
	r, keys := seeded(1), fixture{keys: 24}.present()
	for _, sound := range [][]byte{encode(fixture{keys: 200}.present(), 20), fixtures[4].read()} {
		for i := range sound {
			for _, b := range []byte{0, 0x7f, 0xff, sound[i] + 1, sound[i] - 1, byte(r.Uint32())} {
				data := slices.Clone(sound)
				data[i] = b
				useIfAccepted(t, data, keys)
			}
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, x := range fixtures {
		f.Add(x.read(), []byte("t/"))
	}
	keys := slices.Clip(fixture{keys: 24}.present())
	f.Fuzz(func(t *testing.T, data, key []byte) { useIfAccepted(t, data, append(keys, append(key, 0))) })
}
