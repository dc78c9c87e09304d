package ranges_test

import (
	"bytes"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/ranges"
)

var seedCount = flag.Uint64("seeds", 150, "sets of keys in the property test")

// awkwardKeys returns sorted keys of a few shapes, mixed.
func awkwardKeys(r *rand.Rand) [][]byte {
	some := func(from string, n int) []byte {
		b := make([]byte, n)
		for i := range b {
			b[i] = from[r.IntN(len(from))]
		}
		return b
	}
	var keys [][]byte
	for range 1 + r.IntN(4) {
		n := 1 + r.IntN([]int{1, 4, 60, 600, 2500}[r.IntN(5)])
		var prefix []byte
		if r.IntN(3) > 0 {
			prefix = some([]string{"\x00", "\xff", "ab"}[r.IntN(3)], []int{1, 7, 130, 1015, 1024, 64 << 10}[r.IntN(6)])
			n = min(n, 1+(1<<19)/len(prefix))
		}
		w, at, shape := workloads[r.IntN(len(workloads))], r.Uint64(), r.IntN(8)
		for i := range n {
			var rest []byte
			switch shape {
			case 0:
				rest = some("\x00\xff", r.IntN(20))
			case 1:
				rest = some("\x00\x01/09az\x7f\x80\xfe\xff", r.IntN(6))
			case 2: // each key starts the next
				rest = bytes.Repeat([]byte{byte(at % 3 * 255 / 2)}, i%1100)
			case 3: // gaps of every size
				at += r.Uint64() >> r.IntN(64) >> 8
				rest = bigEndian(nil, at)
			case 4: // clusters
				rest = bigEndian(bigEndian(nil, uint64(i/50)*at), r.Uint64N(1000))
			case 5:
				rest = bigEndian(nil, 1<<56-uint64(n/2)+uint64(i))
			default:
				rest = w.key(r, i)
			}
			keys = append(keys, slices.Concat(prefix, rest))
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	return keys
}

// near returns a bound that is key or differs a little from it.
func near(r *rand.Rand, key []byte) []byte {
	end := len(key)
	if r.IntN(2) == 0 {
		end -= r.IntN(min(end, []int{3, 20, end}[r.IntN(3)]) + 1)
	}
	bound := append([]byte{}, key[:end]...)
	if end > 0 && r.IntN(2) == 0 {
		bound[end-1] += []byte{1, 0xff, byte(r.Uint32())}[r.IntN(3)]
	}
	for r.IntN(3) == 0 {
		bound = append(bound, []byte{0, 0xff, byte(r.Uint32())}[r.IntN(3)])
	}
	return bound
}

// checkNoKeyIsHidden asks for each key alone, and for ranges around it.
func checkNoKeyIsHidden(t *testing.T, r *rand.Rand, f *ranges.Filter, keys [][]byte) {
	t.Helper()
	check := func(lower, upper []byte) {
		if !f.MayContainRange(lower, upper) && holds(keys, lower, upper) {
			t.Fatalf("a filter of %d keys in %d bytes rejects [%.80q, %.80q)", len(keys), f.Size(), lower, upper)
		}
	}
	for i, key := range keys {
		next, before := append(slices.Clip(key), 0), keys[max(i-1, 0)]
		if !f.MayContain(key) {
			t.Fatalf("a filter of %d keys in %d bytes rejects its key %.80q", len(keys), f.Size(), key)
		}
		check(key, next)
		check(key, near(r, key))
		check(near(r, key), next)
		check(append(slices.Clip(before), 0), next)
		check(near(r, before), near(r, key))
		check(near(r, key), nil)
	}
}

// checkPromises builds a filter and shrinks it for as long as that succeeds.
func checkPromises(t *testing.T, r *rand.Rand, keys [][]byte, bitsPerKey float64) {
	t.Helper()
	data, size := encode(keys, bitsPerKey), max(int(bitsPerKey*float64(len(keys))/8), ranges.MinSize)
	for ok := true; ok; {
		f := must(ranges.Load(data))
		if f.Size() != len(data) || f.Size() > size || f.Len() != len(keys) {
			t.Fatalf("%d keys in %d bytes, want %d in at most %d", f.Len(), f.Size(), len(keys), size)
		}
		checkNoKeyIsHidden(t, r, f, keys)
		size = r.IntN(len(data))
		data, ok = f.AppendShrunk(nil, size)
	}
}

func TestNoKeyIsHiddenAndNoBudgetExceeded(t *testing.T) {
	for seed := range *seedCount {
		t.Run("", func(t *testing.T) {
			r := seeded(seed)
			checkPromises(t, r, awkwardKeys(r), []float64{1, 2.5, 7, 12, 12, 20.3, 32, 32}[r.IntN(8)])
		})
	}
}

// FuzzNoKeyIsHidden reads keys from a script: each drops some bytes from the end
// of the one before, and adds some.
func FuzzNoKeyIsHidden(f *testing.F) {
	f.Add([]byte{}, uint8(11), uint8(0))
	f.Add([]byte("\x00\x01\x00\x01\x00\x21\xff\x01\xff"), uint8(31), uint8(40))
	f.Add([]byte("\x07sensor/\x0212\x2234\x0f\xff\x01a\x11b"), uint8(11), uint8(200))
	f.Fuzz(func(t *testing.T, script []byte, bits, variants uint8) {
		var keys [][]byte
		var key []byte
		for total := 0; len(script) > 0 && total < 1<<20 && len(keys) < 3000; total += len(key) {
			drop, add := int(script[0]>>4), int(script[0]&15)
			key, script = key[:max(len(key)-drop, 0)], script[1:]
			if add == 15 && len(script) > 0 {
				key = append(key, bytes.Repeat(script[:1], 1<<(script[0]%17))...)
			}
			add = min(add, len(script))
			key, script = append(key, script[:add]...), script[add:]
			// Repeats and variants pay for the records that a few keys could not.
			keys = append(keys, slices.Repeat([][]byte{slices.Clone(key)}, 1+int(variants%8))...)
			for i := 0; i < int(variants/4) && len(key) < 2000; i++ {
				keys = append(keys, append(slices.Clone(key), byte(i)*variants))
			}
		}
		slices.SortFunc(keys, bytes.Compare)
		checkPromises(t, seeded(uint64(bits)), keys, float64(1+bits%32))
	})
}

func TestRangesOutsideTheKeysAreRejected(t *testing.T) {
	keys := workloads[1].keys(3000)
	f := build(keys, 12)
	for _, q := range [][2][]byte{
		{nil, []byte("object/")}, {[]byte("a"), []byte("b")}, {[]byte("p"), nil}, {[]byte("object/g"), nil},
		{nil, {}}, {keys[5], keys[5]}, {keys[9], keys[5]},
	} {
		if f.MayContainRange(q[0], q[1]) {
			t.Errorf("[%q, %q) passes", q[0], q[1])
		}
	}
}

func TestFilterOfNoKeysRejectsEverything(t *testing.T) {
	var zero ranges.Filter
	for _, f := range []*ranges.Filter{&zero, build(nil, 12), must(ranges.Load(must(zero.MarshalBinary())))} {
		if f.MayContainRange(nil, nil) || f.Len() != 0 || f.Size() != ranges.MinSize {
			t.Errorf("passes %v, with %d keys in %d bytes", f.MayContainRange(nil, nil), f.Len(), f.Size())
		}
	}
}

func TestBuilderRefusesBadBudgetsAndDisorder(t *testing.T) {
	var b ranges.Builder
	refuses := func(what string) {
		t.Helper()
		if out, err := b.AppendFilter([]byte("kept")); !errors.Is(err, filter.ErrInvalid) || string(out) != "kept" {
			t.Errorf("%s: got %q, %v", what, out, err)
		}
	}
	for _, bits := range []float64{-1, 0.5, 32.1, math.NaN(), math.Inf(1)} {
		if err := b.Reset(bits); !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("Reset(%v) = %v", bits, err)
		}
		b.Add(nil)
		refuses("a bad budget")
	}
	for _, second := range []string{"aa", "a", ""} {
		must(0, b.Reset(0))
		b.Add([]byte("ab"))
		b.Add([]byte(second))
		b.Add([]byte("z"))
		refuses("keys out of order")
	}
}

func TestEncodingDependsOnlyOnKeysAndBudget(t *testing.T) {
	var b ranges.Builder
	for seed := range uint64(30) {
		keys := awkwardKeys(seeded(seed))
		var buffer []byte
		for i, key := range keys {
			buffer = append(buffer[:0], key...)
			if b.Add(buffer); i%700 == 0 {
				must(b.AppendFilter(nil))
			}
		}
		got := must(b.AppendFilter([]byte("before")))
		if b.Len() != len(keys) || !bytes.Equal(got, append([]byte("before"), encode(keys, 12)...)) {
			t.Fatalf("seed %d: a used Builder differs from a new one", seed)
		}
		must(0, b.Reset(0))
	}
}

func TestShrinkingKeepsWhatFitsAndRefusesWhatIsUseless(t *testing.T) {
	data := encode(workloads[0].keys(3000), 12)
	f := must(ranges.Load(data))
	if out, ok := f.AppendShrunk([]byte("x"), len(data)); !ok || !bytes.Equal(out[1:], data) {
		t.Error("a filter that fits was changed")
	}
	for _, size := range []int{math.MinInt, -1, 0, ranges.MinSize, 60} {
		if out, ok := f.AppendShrunk([]byte("x"), size); ok || string(out) != "x" {
			t.Errorf("to %d bytes: got %d, %v", size, len(out), ok)
		}
	}
}

func TestQueriesAndRebuildsDoNotAllocate(t *testing.T) {
	keys := workloads[8].keys(5000)
	var b ranges.Builder
	var data []byte
	if n := testing.AllocsPerRun(3, func() {
		must(0, b.Reset(12))
		for _, key := range keys {
			b.Add(key)
		}
		data = must(b.AppendFilter(data[:0]))
	}); n != 0 {
		t.Errorf("a rebuild allocates %v times", n)
	}
	var f *ranges.Filter
	if n := testing.AllocsPerRun(3, func() { f = must(ranges.Load(data)) }); n > 2 { // the filter and its heads
		t.Errorf("Load allocates %v times", n)
	}
	if n := testing.AllocsPerRun(3, func() {
		for _, key := range keys {
			var lower, upper [64]byte // must stay on the stack
			f.MayContainRange(lower[:copy(lower[:], key)], upper[:copy(upper[:], key)+1])
			f.MayContain(lower[:len(key)])
		}
	}); n != 0 {
		t.Errorf("queries allocate %v times", n)
	}
}

func TestBuilderMemoryDoesNotGrowWithKeySize(t *testing.T) {
	const keys = 200_000
	var before, after runtime.MemStats
	var b ranges.Builder
	key := make([]byte, 64<<10)
	runtime.ReadMemStats(&before)
	for i := range uint64(keys) {
		bigEndian(key[:1000], i*i)
		b.Add(key)
	}
	runtime.ReadMemStats(&after)
	if got := after.TotalAlloc - before.TotalAlloc; got > 9*keys+8<<20 || b.Len() != keys {
		t.Errorf("%d keys of 64 KiB took %d bytes", b.Len(), got)
	}
}
