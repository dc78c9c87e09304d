package catalog

import (
	"errors"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/hll"
)

func hashes(n int) []uint64 {
	out, r := make([]uint64, n), rand.New(rand.NewPCG(1, 2))
	for i := range out {
		out[i] = r.Uint64()
	}
	return out
}

func TestEveryKindMeetsTheRateAndDescribesItselfWithoutItsSecret(t *testing.T) {
	for _, kind := range Names() {
		for _, n := range []int{0, 1, 700, 5000} {
			data, err := Build(Spec{Kind: kind, Rate: 0.002, Salt: 7, Hasher: filter.KeyedHasher([16]byte{1})}, hashes(n))
			if err != nil {
				t.Fatal(err)
			}
			before := slices.Clone(data)
			info, err := Describe(data)
			if err != nil || info.Kind != kind || !info.Keyed || info.Salt != 7 || info.Bytes != len(data) ||
				info.Rate > 0.0025 || math.Abs(float64(info.Keys-int64(n))) > 0.03*float64(n) || !slices.Equal(data, before) {
				t.Errorf("%s of %d keys: %+v, %v", kind, n, info, err)
			}
			if _, err := Load(data, filter.Hasher{}); !errors.Is(err, filter.ErrWrongHasher) {
				t.Errorf("%s without its secret: %v", kind, err)
			}
		}
	}
}

func TestSizeForetellsWhatBuildTakes(t *testing.T) {
	const keys, bits = 14_000, 12
	for _, kind := range Names() {
		spec := Spec{Kind: kind, BitsPerKey: bits}
		size, sizeErr := Size(spec, keys)
		data, buildErr := Build(spec, hashes(keys))
		f, loadErr := Load(data, filter.Hasher{})
		if err := errors.Join(sizeErr, buildErr, loadErr); err != nil {
			t.Fatal(err)
		}
		if size > keys*bits/8+64 || size < keys*(bits-1.5)/8 || math.Abs(float64(size)-float64(f.Size())) > 100 {
			t.Errorf("%s: foretold %d bytes, took %d", kind, size, f.Size())
		}
		if got := AppendMayContain(nil, f, [][]byte{nil, {1}}); !slices.Equal(got, []bool{f.MayContain(nil), f.MayContain([]byte{1})}) {
			t.Errorf("%s: a batch answers %v", kind, got)
		}
	}
}

func TestImpossibleSpecsAreRefused(t *testing.T) {
	for _, kind := range append(Names(), "sieve") {
		for _, spec := range []Spec{
			{Rate: 1}, {Rate: -0.1}, {Rate: math.NaN()}, {Rate: 1e-30}, {Rate: 0.1, BitsPerKey: 3},
			{BitsPerKey: -1}, {BitsPerKey: 0.01}, {BitsPerKey: math.NaN()},
		} {
			spec.Kind = kind
			if _, err := Build(spec, hashes(50_000)); !errors.Is(err, filter.ErrInvalid) {
				t.Errorf("%+v: %v", spec, err)
			}
		}
		for _, keys := range []int64{-1, 0, 1 << 50, math.MaxInt64} {
			if _, err := Size(Spec{Kind: kind}, keys); !errors.Is(err, filter.ErrInvalid) {
				t.Errorf("%s of %d keys: %v", kind, keys, err)
			}
		}
	}
}

func TestSketchIsDescribedButIsNoFilter(t *testing.T) {
	s, _ := hll.New(hll.Options{})
	s.Add(nil)
	data, _ := s.AppendBinary(nil)
	if info, err := Describe(data); err != nil || !info.Sketch || info.Keys != 1 {
		t.Errorf("%+v, %v", info, err)
	}
	if _, err := Load(data, filter.Hasher{}); !errors.Is(err, filter.ErrWrongKind) {
		t.Errorf("Load: %v", err)
	}
}

func TestSizeIsNeverUnderWhatASmallFilterTakes(t *testing.T) {
	for _, kind := range Names() {
		for _, keys := range []int{1, 30, 600, 2000} {
			spec := Spec{Kind: kind, Rate: 0.001}
			size, sizeErr := Size(spec, int64(keys))
			data, buildErr := Build(spec, hashes(keys))
			f, loadErr := Load(data, filter.Hasher{})
			if err := errors.Join(sizeErr, buildErr, loadErr); err != nil {
				t.Fatal(err)
			}
			if size < int64(f.Size()) {
				t.Errorf("%s of %d keys: foretold %d bytes, took %d", kind, keys, size, f.Size())
			}
		}
	}
}

func TestRefusedBitsPerKeyNameALimitThatIsAccepted(t *testing.T) {
	const keys = 100_000
	limit := regexp.MustCompile(`(?:at least|at most|from 1 to) ([\d.]+)`)
	specs := []Spec{{Kind: "cuckoo", BitsPerKey: 4}, {Kind: "quotient", BitsPerKey: 2}}
	for _, kind := range Names() {
		specs = append(specs, Spec{Kind: kind, BitsPerKey: 1000})
	}
	for _, spec := range specs {
		// As the command does: first without the keys, then with them.
		err := Check(spec)
		if err == nil {
			_, err = Size(spec, keys)
		}
		if !errors.Is(err, filter.ErrInvalid) || !limit.MatchString(err.Error()) ||
			spec.BitsPerKey < 5 && !strings.Contains(err.Error(), "of 100,000 keys") {
			t.Errorf("%+v: %v", spec, err)
			continue
		}
		spec.BitsPerKey, _ = strconv.ParseFloat(limit.FindStringSubmatch(err.Error())[1], 64)
		if size, err := Size(spec, keys); err != nil || math.Abs(8*float64(size)/keys-spec.BitsPerKey) > 1 {
			t.Errorf("%+v: %d bytes, %v", spec, size, err)
		}
	}
}

func TestFewKeysGetTheBitsThatWereAskedFor(t *testing.T) {
	if size, err := Size(Spec{Kind: "classic", BitsPerKey: 8}, 200); size != 200 || err != nil {
		t.Errorf("%d bytes, %v", size, err)
	}
	for _, kind := range Names() {
		if _, err := Build(Spec{Kind: kind, BitsPerKey: 4}, hashes(3)); err != nil {
			t.Errorf("%s: %v", kind, err)
		}
	}
}

func TestMinRateIsThatOfTheMutableKinds(t *testing.T) {
	if Check(Spec{Kind: "classic", Rate: minRate}) != nil || Check(Spec{Kind: "classic", Rate: 0.99 * minRate}) == nil {
		t.Error("package classic has another limit")
	}
}
