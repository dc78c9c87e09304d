package filter_test

import (
	"encoding/binary"
	"flag"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/internal/cli/catalog"
)

var huge = flag.Bool("huge", false, "also test filters of more than 2^32 bits, which takes minutes and gigabytes")

// keyFamilies append their key number i.
var keyFamilies = map[string]func(dst []byte, i uint64) []byte{
	"big-endian":    binary.BigEndian.AppendUint64,
	"little-endian": binary.LittleEndian.AppendUint64,
	"decimal":       func(dst []byte, i uint64) []byte { return strconv.AppendUint(dst, i, 10) },
	"shared prefix": func(dst []byte, i uint64) []byte { return strconv.AppendUint(append(dst, longPrefix...), i, 36) },
	"short": func(dst []byte, i uint64) []byte {
		for i++; i > 0; i = (i - 1) / 256 {
			dst = append(dst, byte(i-1))
		}
		return dst
	},
}

var longPrefix = strings.Repeat("tenant/0042/", 10)

// hashKeys hashes every second key of a family, from key number first.
func hashKeys(family string, h filter.Hasher, first uint64, n int) []uint64 {
	hashes, appendKey := make([]uint64, n), keyFamilies[family]
	var key []byte
	for i := range hashes {
		key = appendKey(key[:0], first+2*uint64(i))
		hashes[i] = h.Sum64(key)
	}
	return hashes
}

func buildAndLoad(t testing.TB, spec catalog.Spec, hashes []uint64) catalog.Hashed {
	t.Helper()
	data, err := catalog.Build(spec, hashes)
	if err != nil {
		t.Fatal(err)
	}
	f, err := catalog.LoadHashed(data, spec.Hasher)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func countPassed(f catalog.Hashed, hashes []uint64) (n int) {
	for _, h := range hashes {
		if f.MayContainHash(h) {
			n++
		}
	}
	return n
}

// checkQuality holds filters of the present keys to their predicted rate. It
// spreads the absent keys over many salts if the filters are small, because
// the prediction of a blocked Bloom filter is a mean over the luck of its blocks.
func checkQuality(t *testing.T, spec catalog.Spec, present, absent []uint64) {
	t.Helper()
	filters := min(max(10_000/len(present), 1), 40)
	var got, want, blocks float64
	for i := range filters {
		spec.Salt = uint64(i)
		f, queries := buildAndLoad(t, spec, present), absent[i*len(absent)/filters:(i+1)*len(absent)/filters]
		if n := countPassed(f, present); n != len(present) {
			t.Fatalf("%+v rejects %d of its %d keys", spec, len(present)-n, len(present))
		}
		got += float64(countPassed(f, queries))
		want += f.Rate() * float64(len(queries))
		blocks += float64(f.Size()) / 64
	}
	variance := want
	if spec.Kind == "bloom" || len(present) < 512 {
		spread := want * spec.BitsPerKey / 10 // of a filter of one block
		variance += spread * spread / blocks
	}
	if math.Abs(got-want) > 4.5*math.Sqrt(variance)+3 {
		t.Errorf("%+v with %d keys passes %v of %d absent keys, and predicts %.1f", spec, len(present), got, len(absent), want)
	}
}

func TestMeasuredRateMatchesThePrediction(t *testing.T) {
	sizes, queries := []int{1, 40, 700, 20_000}, 60_000
	if testing.Short() {
		sizes, queries = []int{1, 2000}, 2000
	}
	for family := range keyFamilies {
		if testing.Short() && family != "decimal" {
			continue
		}
		t.Run(family, func(t *testing.T) {
			var hasher filter.Hasher
			if family == "decimal" {
				hasher = filter.KeyedHasher(secret)
			}
			absent := hashKeys(family, hasher, 1, queries)
			for _, n := range sizes {
				present := hashKeys(family, hasher, 0, n)
				for i, kind := range catalog.Names() {
					specs := []catalog.Spec{{Rate: 0.1}, {Rate: 0.001}}
					if i < int(filter.KindNone) {
						specs = []catalog.Spec{{BitsPerKey: 2}, {BitsPerKey: 5.5}, {BitsPerKey: 10}, {BitsPerKey: 15}, {BitsPerKey: 24}}
					}
					for _, spec := range specs {
						spec.Kind, spec.Hasher = kind, hasher
						checkQuality(t, spec, present, absent)
					}
				}
			}
		})
	}
}

func TestMillionsOfKeysKeepTheirRate(t *testing.T) {
	if testing.Short() {
		t.Skip("builds filters of two million keys")
	}
	present, absent := hashKeys("big-endian", filter.Hasher{}, 0, 2_000_000), hashKeys("big-endian", filter.Hasher{}, 1, 2_000_000)
	for _, spec := range []catalog.Spec{
		{Kind: "bloom", BitsPerKey: 20}, {Kind: "ribbon", BitsPerKey: 12.5}, {Kind: "fuse", BitsPerKey: 12.5},
	} {
		checkQuality(t, spec, present, absent)
	}
}

func TestMoreThan32BitsOfPositionsKeepTheirRate(t *testing.T) {
	if !*huge {
		t.Skip("needs -huge")
	}
	hashes := make([]uint64, 150_000_000)
	for i := range hashes {
		hashes[i] = mix.Seed(uint64(i))
	}
	for _, kind := range catalog.Names() {
		t.Run(kind, func(t *testing.T) {
			f := buildAndLoad(t, catalog.Spec{Kind: kind, BitsPerKey: 32}, hashes)
			if missing := len(hashes) - countPassed(f, hashes); missing != 0 || int64(f.Size()) <= 1<<29 {
				t.Fatalf("%d bytes, %d false negatives", f.Size(), missing)
			}
			var got float64
			for _, h := range hashes {
				if f.MayContainHash(mix.Seed(h)) {
					got++
				}
			}
			want := f.Rate() * float64(len(hashes))
			t.Logf("%d bytes pass %v absent keys, and predict %.1f", f.Size(), got, want)
			if math.Abs(got-want) > 4.5*math.Sqrt(want)+3 {
				t.Fail()
			}
		})
	}
}

func TestNoKindAllocatesInAQuery(t *testing.T) {
	key := []byte("key")
	for _, kind := range catalog.Names() {
		f := buildAndLoad(t, catalog.Spec{Kind: kind}, hashKeys("decimal", filter.Hasher{}, 0, 1000))
		if n := testing.AllocsPerRun(100, func() { f.MayContain(key) }); n != 0 {
			t.Errorf("%s: %v allocations", kind, n)
		}
	}
}
