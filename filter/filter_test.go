package filter

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func randomHashes(n int, seed uint64) []uint64 {
	r := rand.New(rand.NewPCG(seed, 1))
	hashes := make([]uint64, n)
	for i := range hashes {
		hashes[i] = r.Uint64()
	}
	return hashes
}

func build(t testing.TB, opts Options, hashes []uint64) *Filter {
	t.Helper()
	b, err := NewBuilder(opts)
	if err != nil {
		t.Fatal(err)
	}
	for _, h := range hashes {
		b.AddHash(h)
	}
	return finish(t, b)
}

func finish(t testing.TB, b *Builder) *Filter {
	t.Helper()
	data, err := b.AppendFilter(nil)
	if err != nil {
		t.Fatal(err)
	}
	return load(t, data, b.opts.Hasher)
}

func load(t testing.TB, data []byte, h Hasher) *Filter {
	t.Helper()
	f, err := Load(slices.Clip(data), h)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func passed(f *Filter, hashes []uint64) (n int) {
	for _, h := range hashes {
		if f.MayContainHash(h) {
			n++
		}
	}
	return n
}

func requireAll(t testing.TB, f *Filter, hashes []uint64) {
	t.Helper()
	if n := passed(f, hashes); n != len(hashes) {
		t.Fatalf("%v filter of %d bytes rejects %d of its %d keys", f.Kind(), f.Size(), len(hashes)-n, len(hashes))
	}
}

// requireRate allows five standard deviations, and slack for the luck of one filter.
func requireRate(t testing.TB, f *Filter, absent []uint64, slack float64) {
	t.Helper()
	got, want := float64(passed(f, absent)), f.Rate()*float64(len(absent))
	if math.Abs(got-want) > 5*math.Sqrt(want)+slack*want+2 {
		t.Fatalf("%v filter of %d bytes passes %v absent keys, and predicts %.1f", f.Kind(), f.Size(), got, want)
	}
}

func TestEverySmallSizeHoldsItsKeys(t *testing.T) {
	hashes := randomHashes(1500, 1)
	for kind := range KindNone + 1 {
		for n := 0; n < len(hashes); n += 1 + n/50 {
			f := build(t, Options{Kind: kind, BitsPerKey: 1 + float64(n%63)/2, Salt: uint64(n)}, hashes[:n])
			requireAll(t, f, hashes[:n])
			if f.Kind() != kind || f.Len() != n {
				t.Fatalf("got %v with %d keys, want %v with %d", f.Kind(), f.Len(), kind, n)
			}
		}
	}
}

func TestEmptyRejectsAllAndNonePassesAll(t *testing.T) {
	absent := randomHashes(100, 2)
	for _, f := range []*Filter{{}, build(t, Options{Kind: KindRibbon}, nil), build(t, Options{Kind: KindNone}, nil)} {
		f.Prefetch(1)
		want := 0
		if f.Kind() == KindNone {
			want = len(absent)
		}
		if got := passed(f, absent); got != want || f.Rate() != float64(want/len(absent)) {
			t.Errorf("%v passes %d keys at a predicted rate of %v", f.Kind(), got, f.Rate())
		}
	}
}

func TestRepeatedHashesBreakNoKind(t *testing.T) {
	distinct, absent := randomHashes(5000, 1), randomHashes(50_000, 2)
	for name, hashes := range map[string][]uint64{
		"all the same":  slices.Repeat(distinct[:1], 5000),
		"all zero":      make([]uint64, 5000),
		"each twice":    slices.Repeat(distinct, 2),
		"few, often":    slices.Repeat(distinct[:50], 200),
		"one very much": append(slices.Repeat(distinct[:1], 3000), distinct...),
	} {
		t.Run(name, func(t *testing.T) {
			for kind := range KindNone {
				f := build(t, Options{Kind: kind}, hashes)
				requireAll(t, f, hashes)
				if n := passed(f, absent); n > len(absent)*12/1000 {
					t.Errorf("%v passes %d of %d absent keys", kind, n, len(absent))
				}
			}
		})
	}
}

func TestBitsPerKeyCoverTheEncodingWithoutBias(t *testing.T) {
	for kind := range KindNone {
		for _, n := range []int{210, 1003} {
			const bits, filters = 7.3, 200
			hashes, want, sum := randomHashes(n, 1), bits*float64(n)/8, 0
			for salt := range uint64(filters) {
				size := build(t, Options{Kind: kind, BitsPerKey: bits, Salt: salt}, hashes).Size()
				if math.Abs(float64(size)-want) > blockBytes {
					t.Fatalf("%v of %d keys takes %d bytes, want %.0f", kind, n, size, want)
				}
				sum += size
			}
			if mean := float64(sum) / filters; math.Abs(mean/want-1) > 0.02 {
				t.Errorf("%v of %d keys takes %.1f bytes on average, want %.1f", kind, n, mean, want)
			}
		}
	}
}

func TestSaltsFailIndependently(t *testing.T) {
	hashes, absent := randomHashes(20_000, 1), randomHashes(300_000, 2)
	for kind := range KindNone {
		first := build(t, Options{Kind: kind, BitsPerKey: 4}, hashes)
		slipped := slices.DeleteFunc(slices.Clone(absent), func(h uint64) bool { return !first.MayContainHash(h) })
		for _, salt := range []uint64{1, 2, 1 << 32, 1 << 63} {
			requireRate(t, build(t, Options{Kind: kind, BitsPerKey: 4, Salt: salt}, hashes), slipped, 0.02)
		}
	}
}

func TestRateIsTheRealCurve(t *testing.T) {
	if testing.Short() {
		t.Skip("builds filters of a million keys")
	}
	hashes := randomHashes(1_000_000, 1)
	for kind := range KindNone {
		for _, bits := range []float64{2.5, 10, 21.3} {
			got, want := build(t, Options{Kind: kind, BitsPerKey: bits}, hashes).Rate(), Rate(kind, bits)
			if math.Abs(got/want-1) > 0.03 {
				t.Errorf("%v at %v bits: a filter has rate %g, the curve says %g", kind, bits, got, want)
			}
		}
	}
}

func TestRateFallsWithEveryBit(t *testing.T) {
	for kind := range KindNone {
		last := Rate(kind, 0)
		for bits := 0.25; bits <= MaxBitsPerKey; bits += 1.0 / 16 {
			rate := Rate(kind, bits)
			if !(rate < last && rate > math.Exp2(-bits)) {
				t.Fatalf("%v at %v bits has rate %g, after %g", kind, bits, rate, last)
			}
			last = rate
		}
		if Rate(kind, math.NaN()) != 1 || Rate(kind, -1) != 1 || Rate(kind, 1e-300) != 1 || Rate(kind, math.Inf(1)) != last {
			t.Errorf("%v: the curve is not clamped", kind)
		}
	}
}

func TestBatchesAgreeWithSingleQueries(t *testing.T) {
	hasher := KeyedHasher([16]byte{1})
	keys, hashes := make([][]byte, 2001), make([]uint64, 2001)
	for i := range keys {
		keys[i] = fmt.Append(nil, i)
		hashes[i] = hasher.Sum64(keys[i])
	}
	for kind := range KindNone + 1 {
		f := build(t, Options{Kind: kind, BitsPerKey: 3, Hasher: hasher}, hashes[:1000])
		want := []bool{true}
		for _, key := range keys {
			want = append(want, f.MayContain(key))
		}
		if !slices.Equal(f.AppendMayContain([]bool{true}, keys), want) ||
			!slices.Equal(f.AppendMayContainHash([]bool{true}, hashes), want) {
			t.Errorf("%v: a batch answers differently", kind)
		}
	}
}

func TestQueriesAllocateNothing(t *testing.T) {
	for kind := range KindNone {
		for _, hasher := range []Hasher{{}, KeyedHasher([16]byte{1})} {
			f := build(t, Options{Kind: kind, Hasher: hasher}, randomHashes(1000, 1))
			if n := testing.AllocsPerRun(100, func() {
				var key [16]byte
				var answers [2]bool
				f.MayContain(key[:])
				f.AppendMayContain(answers[:0], [][]byte{key[:], nil})
			}); n != 0 {
				t.Errorf("%v with %v: %v allocations", kind, hasher, n)
			}
		}
	}
}

func TestReusedBuilderGivesTheSameBytesWithoutGarbage(t *testing.T) {
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	hashes := randomHashes(9000, 1)
	var b Builder
	for kind := range KindNone {
		dirty := bytes.Repeat([]byte{0xff}, 20_000)
		var out []byte
		rebuild := func(n int) {
			_ = b.Reset(Options{Kind: kind})
			for _, h := range hashes[:n] {
				b.AddHash(h)
			}
			out, _ = b.AppendFilter(dirty[:3])
		}
		rebuild(9000)
		// Under the race detector xorfilter allocates.
		if n := testing.AllocsPerRun(3, func() { rebuild(4000) }); n != 0 && (kind != KindFuse || !race) {
			t.Errorf("%v: %v allocations per filter", kind, n)
		}
		if want := build(t, Options{Kind: kind}, hashes[:4000]).data; !bytes.Equal(out[3:], want) || out[2] != 0xff {
			t.Errorf("%v: a used builder and buffer give other bytes than new ones", kind)
		}
		requireAll(t, load(t, out[3:], Hasher{}), hashes[:4000]) // unaligned
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for _, opts := range []Options{
		{Kind: KindNone + 1}, {BitsPerKey: 0.5}, {BitsPerKey: -1}, {BitsPerKey: 33}, {BitsPerKey: math.NaN()},
	} {
		var b Builder
		resetErr := b.Reset(opts)
		b.Add(nil)
		if _, err := b.AppendFilter(nil); !errors.Is(resetErr, ErrInvalid) || !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: Reset: %v; AppendFilter: %v", opts, resetErr, err)
		}
	}
}

func TestKindsRoundTripAsText(t *testing.T) {
	for want, name := range []string{"bloom", "ribbon", "fuse", "none"} {
		var kind Kind
		err := kind.UnmarshalText([]byte(name))
		if text, _ := kind.MarshalText(); err != nil || kind != Kind(want) || string(text) != name {
			t.Errorf("%s became %v and %s: %v", name, kind, text, err)
		}
	}
	if _, err := ParseKind("classic"); !errors.Is(err, ErrInvalid) {
		t.Errorf("ParseKind of an unknown name: %v", err)
	}
	if _, err := Kind(4).MarshalText(); !errors.Is(err, ErrInvalid) {
		t.Errorf("MarshalText of an unknown kind: %v", err)
	}
}

func TestHashersMatchTheirPublishedVectors(t *testing.T) {
	counting := [16]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	if got := KeyedHasher(counting).Sum64(counting[:15]); got != 0xa129ca6149be45e5 {
		t.Errorf("SipHash-2-4 gives %#x", got)
	}
	if got := (Hasher{}).Sum64(nil); got != 0xef46db3751d8e999 {
		t.Errorf("xxHash64 gives %#x", got)
	}
}

func TestPrintedOptionsHideTheSecret(t *testing.T) {
	opts := Options{Hasher: KeyedHasher([16]byte{77})}
	if text := fmt.Sprintf("%v %+v %#v", opts, opts, opts); strings.Contains(text, "77") || strings.Contains(text, "4d") {
		t.Errorf("the secret shows in %s", text)
	}
}
