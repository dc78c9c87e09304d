package filter

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"testing"
)

func TestARateHoldsForAnyNumberOfKeys(t *testing.T) {
	for kind := range KindNone {
		for _, keys := range []int{1, 2, 9, 100, 511, 512, 2000, 12_000} {
			hashes := randomHashes(keys, 1)
			for _, rate := range []float64{0.9, 0.1, 0.001, Rate(kind, MaxBitsPerKey)} {
				f := build(t, Options{Kind: kind, Rate: rate}, hashes)
				requireAll(t, f, hashes)
				// With enough keys, no size is so coarse that it wastes much.
				if f.Rate() > rate || keys >= 2000 && f.Rate() < 0.8*rate {
					t.Errorf("%v of %d keys: rate %v for %v", kind, keys, f.Rate(), rate)
				}
			}
		}
	}
}

func TestASmallFilterMeasuresTheRateThatWasAskedFor(t *testing.T) {
	const rate, filters, queries = 0.001, 20, 25_000
	for kind := range KindNone {
		for _, keys := range []int{300, 2000} {
			var passed float64
			for i := range uint64(filters) {
				f := build(t, Options{Kind: kind, Rate: rate}, randomHashes(keys, i))
				for _, h := range randomHashes(queries, filters+i) {
					if f.MayContainHash(h) {
						passed++
					}
				}
			}
			if got := passed / filters / queries; got > 1.15*rate {
				t.Errorf("%v of %d keys: measured %v", kind, keys, got)
			}
		}
	}
}

func TestARateHoldsWhenKeysRepeat(t *testing.T) {
	for kind := range KindNone {
		for seed := range uint64(10) {
			hashes := slices.Repeat(randomHashes(3, seed), 300)
			f := build(t, Options{Kind: kind, Rate: 1e-5}, hashes)
			if requireAll(t, f, hashes); f.Rate() > 1e-5 {
				t.Errorf("%v, seed %d: rate %v", kind, seed, f.Rate())
			}
		}
	}
}

func TestSizeForetellsTheBuild(t *testing.T) {
	for keys := 0; keys < 30_000; keys += 1 + keys/3 {
		hashes := randomHashes(keys, uint64(keys))
		for kind := range KindNone + 1 {
			for _, opts := range []Options{{BitsPerKey: 1}, {}, {BitsPerKey: 32}, {Rate: 0.3}, {Rate: 0.001}, {Rate: 1e-5}} {
				if opts.Kind, opts.Salt = kind, uint64(keys); kind == KindNone && opts.Rate != 0 {
					continue
				}
				size, err := opts.Size(int64(keys))
				built, slack := int64(build(t, opts, hashes).Size()), int64(0)
				if kind == KindRibbon || kind == KindFuse {
					slack = built/50 + 1000
				}
				if err != nil || size < built || size > built+slack {
					t.Errorf("%+v with %d keys: foretold %d bytes, %v; took %d", opts, keys, size, err, built)
				}
			}
		}
	}
}

func TestImpossibleRatesAndCountsAreRefused(t *testing.T) {
	for _, opts := range []Options{{Rate: -1}, {Rate: 1}, {Rate: math.NaN()}, {Rate: 0.1, BitsPerKey: 5}, {Kind: KindNone, Rate: 0.5}} {
		if _, err := NewBuilder(opts); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: %v", opts, err)
		}
	}
	for _, keys := range []int64{-1, maxKeys + 1} {
		if _, err := (Options{}).Size(keys); !errors.Is(err, ErrInvalid) {
			t.Errorf("%d keys: %v", keys, err)
		}
	}
}

func TestARefusedRateNamesALimitThatIsAccepted(t *testing.T) {
	for kind := range KindNone {
		_, err := NewBuilder(Options{Kind: kind, Rate: 1e-12})
		if !errors.Is(err, ErrInvalid) {
			t.Fatalf("%v: %v", kind, err)
		}
		limit, _ := strconv.ParseFloat(regexp.MustCompile(`[\d.]+e-\d+`).FindString(err.Error()), 64)
		if _, again := (Options{Kind: kind, Rate: limit}).Size(maxKeys); limit == 0 || again != nil {
			t.Errorf("%v, and then %v", err, again)
		}
	}
}
