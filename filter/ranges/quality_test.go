package ranges_test

import (
	"bytes"
	"flag"
	"math"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter/ranges"
)

var (
	keyCount   = flag.Int("keys", 100_000, "keys in each filter whose rate or speed is measured")
	queryCount = flag.Int("queries", 30_000, "empty ranges for each rate")
)

func TestFewEmptyRangesPass(t *testing.T) {
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			keys := w.keys(*keyCount)
			f := build(keys, 12)
			rate := passing(f, w.emptyRanges(keys, *queryCount))
			t.Logf("%.5f pass, at %.2f bits per key", rate, 8*float64(f.Size())/float64(len(keys)))
			if rate > w.limit {
				t.Errorf("%.5f pass, want at most %v", rate, w.limit)
			}
		})
	}
}

func TestEachBitHalvesTheRate(t *testing.T) {
	w := workloads[0]
	keys := w.keys(20_000)
	queries, full := w.emptyRanges(keys, 40_000), build(keys, 16)
	for _, bits := range []float64{3, 4.5, 6, 7.75, 9} {
		size := int(bits * float64(len(keys)) / 8)
		shrunk, _ := full.AppendShrunk(nil, size)
		for how, f := range map[string]*ranges.Filter{"built": build(keys, bits), "shrunk": must(ranges.Load(shrunk))} {
			if f.Size() > size || f.Size() < size*99/100 {
				t.Errorf("%s to %v bits: %d bytes, want just under %d", how, bits, f.Size(), size)
			}
			if rate, want := passing(f, queries), math.Exp2(2.4-bits); rate > want {
				t.Errorf("%s to %v bits: %.4f pass, want at most %.4f", how, bits, rate, want)
			}
		}
	}
}

func TestGapsAmongDenseKeysAreExact(t *testing.T) {
	var keys [][]byte
	var gaps [][2][]byte
	for i := range uint64(20_000) {
		keys = append(keys, bigEndian([]byte("row"), 3*i))
		gaps = append(gaps, [2][]byte{bigEndian([]byte("row"), 3*i+1), bigEndian([]byte("row"), 3*i+3)})
	}
	if f := build(keys, 12); passing(f, gaps) != 0 || f.Size() > len(keys)*6/8 {
		t.Errorf("%v of the gaps pass, in %d bytes", passing(f, gaps), f.Size())
	}
}

func TestBurstsAmongSparseKeysKeepTheRate(t *testing.T) {
	r := seeded(3)
	var keys [][]byte
	var bursts []uint64
	for range 50 {
		bursts = append(bursts, r.Uint64N(1<<62))
		for range 200 {
			keys = append(keys, bigEndian(nil, r.Uint64N(1<<62)), bigEndian(nil, bursts[len(bursts)-1]+r.Uint64N(1<<30)))
		}
	}
	var queries [][2][]byte
	for i := range 20_000 {
		at := bursts[i%len(bursts)] + r.Uint64N(1<<30)
		queries = append(queries, [2][]byte{bigEndian(nil, at), bigEndian(nil, at+1)})
	}
	if rate := passing(build(sorted(keys), 12), queries); rate > 0.005 {
		t.Errorf("%.4f pass inside the bursts", rate)
	}
}

func TestLongPrefixesCostLittle(t *testing.T) {
	w := workloads[0]
	keys := w.keys(20_000)
	queries := w.emptyRanges(keys, 10_000)
	prefix := bytes.Repeat([]byte("folder/"), 140)
	for i := range keys {
		keys[i] = slices.Concat(prefix, keys[i])
	}
	for i, q := range queries {
		queries[i] = [2][]byte{slices.Concat(prefix, q[0]), slices.Concat(prefix, q[1])}
	}
	if rate := passing(build(keys, 12), queries); rate > 0.003 {
		t.Errorf("%.4f pass", rate)
	}
}
