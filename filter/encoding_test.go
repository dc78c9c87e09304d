package filter_test

import (
	"bytes"
	"encoding"
	"encoding/binary"
	"errors"
	"flag"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/countmin"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/filter/scalable"
	"github.com/tamisdb/tamis/internal/cli/catalog"
)

var addFixtures = flag.Bool("add-fixtures", false, "write the fixtures that are missing from testdata")

var secret = [16]byte([]byte("0123456789abcdef"))

// A fixture holds the decimal strings of the first even numbers. Its answer is
// how many of the first 20,000 odd ones pass, or what a sketch estimates.
// Fixtures stand for files that users have: none may change or go.
type fixture struct {
	name   string // the kind, then any of -keyed and -shrunk, or a label
	keys   int
	answer int64
}

var fixtures = []fixture{
	{"bloom", 1100, 156},
	{"bloom-keyed", 1100, 230},
	{"bloom-shrunk", 1100, 896},
	{"bloom-empty", 0, 0},
	{"ribbon", 1100, 181},
	{"ribbon-shrunk", 1100, 988},
	{"ribbon-tiny", 100, 175},
	{"fuse", 1100, 192},
	{"fuse-shrunk", 1100, 1048},
	{"classic", 1100, 161},
	{"counting", 300, 203},
	{"scalable-keyed", 1100, 157},
	{"cuckoo", 1100, 142},
	{"quotient", 900, 122},
	{"hll", 1100, 1254},
	{"hll-sparse", 20, 20},
	{"countmin", 1100, 1036},
}

func (x fixture) kind() string { return strings.Split(x.name, "-")[0] }

func (x fixture) hasher() filter.Hasher {
	if strings.Contains(x.name, "-keyed") {
		return filter.KeyedHasher(secret)
	}
	return filter.Hasher{}
}

func (x fixture) present() []uint64 { return hashKeys("decimal", x.hasher(), 0, x.keys) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (x fixture) create() []byte {
	switch x.kind() {
	case "hll":
		s := must(hll.New(hll.Options{Precision: 8}))
		for _, h := range x.present() {
			s.AddHash(h)
		}
		return must(s.AppendBinary(nil))
	case "countmin":
		s := must(countmin.New(countmin.Options{Error: 0.05, Salt: 42}))
		for i, h := range x.present() {
			s.AddHash(h, uint32(1+1000/(i+1)))
		}
		return must(s.AppendBinary(nil))
	case "scalable":
		f := must(scalable.New(scalable.Options{Capacity: 1, Rate: 0.05, Salt: 42, Hasher: x.hasher()}))
		for _, h := range x.present() {
			must(0, f.AddHash(h))
		}
		return must(f.AppendBinary(nil))
	}
	data := must(catalog.Build(catalog.Spec{Kind: x.kind(), Salt: 42, Hasher: x.hasher()}, x.present()))
	if strings.Contains(x.name, "-shrunk") {
		data, _ = must(filter.Load(data, x.hasher())).AppendShrunk(nil, len(data)*2/3)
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
		data := x.read()
		var answer int64
		var loaded any
		switch x.kind() {
		case "hll":
			s := must(hll.Load(data, x.hasher()))
			for _, h := range x.present() {
				s.AddHash(h) // changes nothing, if keys still go where they went
			}
			answer, loaded = s.Estimate(), s
		case "countmin":
			s := must(countmin.Load(data, x.hasher()))
			answer, loaded = int64(s.Count([]byte("0"))+s.Count([]byte("1"))), s
		default:
			f := must(catalog.LoadHashed(data, x.hasher()))
			for i := range x.keys {
				if !f.MayContain([]byte(strconv.Itoa(2 * i))) {
					t.Fatalf("%s rejects its key %d", x.name, 2*i)
				}
			}
			answer, loaded = int64(countPassed(f, hashKeys("decimal", x.hasher(), 1, 20_000))), f
		}
		if answer != x.answer {
			t.Errorf("%s answers %d, want %d", x.name, answer, x.answer)
		}
		if a, ok := loaded.(encoding.BinaryAppender); ok && !bytes.Equal(must(a.AppendBinary([]byte("x")))[1:], data) {
			t.Errorf("%s encodes differently after loading", x.name)
		}
	}
}

func TestEveryDamagedByteIsNoticed(t *testing.T) {
	for _, x := range fixtures {
		data := x.read()
		for i := range data {
			data[i] ^= 1 << (i % 8)
			_, flipped := catalog.Describe(data)
			data[i] ^= 1 << (i % 8)
			_, cut := catalog.Describe(data[:i])
			if !errors.Is(flipped, filter.ErrCorrupt) || !errors.Is(cut, filter.ErrCorrupt) {
				t.Fatalf("%s, byte %d: flipped: %v; cut: %v", x.name, i, flipped, cut)
			}
		}
	}
}

// reseal repairs the checksum, so that damage reaches the decoders behind it.
func reseal(data []byte) []byte {
	if len(data) < 4 {
		return data
	}
	body := slices.Clone(data[:len(data)-4])
	return slices.Clip(binary.LittleEndian.AppendUint32(body, crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli))))
}

func TestLoadSaysWhatIsWrong(t *testing.T) {
	plain, keyed := fixture{name: "bloom"}.read(), fixture{name: "bloom-keyed"}.read()
	newer := slices.Clone(plain)
	newer[len(newer)-8]++
	for name, c := range map[string]struct {
		data   []byte
		hasher filter.Hasher
		want   error
	}{
		"newer version":  {reseal(newer), filter.Hasher{}, filter.ErrNewerFormat},
		"no secret":      {keyed, filter.Hasher{}, filter.ErrWrongHasher},
		"another secret": {keyed, filter.KeyedHasher([16]byte{}), filter.ErrWrongHasher},
		"needless one":   {plain, filter.KeyedHasher(secret), filter.ErrWrongHasher},
		"another kind":   {fixture{name: "cuckoo"}.read(), filter.Hasher{}, filter.ErrWrongKind},
	} {
		if _, err := filter.Load(c.data, c.hasher); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	if _, err := classic.Load(plain, filter.Hasher{}); !errors.Is(err, filter.ErrWrongKind) {
		t.Errorf("classic.Load of a blocked filter: %v", err)
	}
	if bytes.Contains(keyed, secret[:4]) {
		t.Error("the encoding holds the secret")
	}
}

// useIfAccepted puts whatever a decoder accepts to work, which must not panic.
func useIfAccepted(t *testing.T, data []byte) {
	info, err := catalog.Describe(data)
	if err != nil || info.Sketch {
		return
	}
	if !(info.Rate >= 0 && info.Rate <= 1 && info.Fill >= 0 && info.Fill <= 1 && info.Keys >= 0) {
		t.Fatalf("accepted as %+v", info)
	}
	var hasher filter.Hasher
	if info.Keyed {
		hasher = filter.KeyedHasher(secret)
	}
	f, err := catalog.LoadHashed(data, hasher)
	if err != nil {
		return
	}
	hashes := hashKeys("decimal", filter.Hasher{}, 0, 50)
	if f, ok := f.(*filter.Filter); ok {
		before := f.AppendMayContainHash(nil, hashes)
		if shrunk, ok := f.AppendShrunk(nil, len(data)*2/3); ok {
			for i, after := range must(filter.Load(shrunk, hasher)).AppendMayContainHash(nil, hashes) {
				if before[i] && !after {
					t.Fatal("shrinking lost a key")
				}
			}
		}
		return
	}
	for _, h := range hashes {
		if f, ok := f.(interface{ DeleteHash(uint64) bool }); ok {
			f.DeleteHash(h)
		}
		switch f := f.(type) {
		case interface{ AddHash(uint64) }:
			f.AddHash(h)
		case interface{ AddHash(uint64) error }:
			if f.AddHash(h) != nil {
				continue
			}
		}
		if !f.MayContainHash(h) {
			t.Fatalf("%s rejects a key just added", info.Kind)
		}
	}
}

func TestImpossibleLayoutsCauseNoPanic(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, x := range fixtures {
		sound := x.read()
		// The parameters of every kind lie in the last 50 bytes.
		for i := max(len(sound)-50, 0); i < len(sound)-4; i++ {
			for _, b := range []byte{0, 1, 0xff, sound[i] + 1, sound[i] - 1, byte(r.Uint32())} {
				data := slices.Clone(sound)
				data[i] = b
				useIfAccepted(t, reseal(data))
			}
			useIfAccepted(t, reseal(sound[i:]))
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, x := range fixtures {
		f.Add(x.read())
	}
	f.Fuzz(func(t *testing.T, data []byte) { useIfAccepted(t, reseal(data)) })
}
