package catalog

import (
	"encoding"
	"math"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/sizing"
)

func immutableKind(kind filter.Kind, summary string) Kind {
	start := func(b *filter.Builder, s Spec) (bitsPerKey float64, err error) {
		if bitsPerKey = s.BitsPerKey; bitsPerKey == 0 {
			if bitsPerKey, err = sizing.BitsPerKey(kind, s.Rate); err != nil {
				return 0, err
			}
		}
		return bitsPerKey, b.Reset(filter.Options{Kind: kind, BitsPerKey: bitsPerKey, Salt: s.Salt, Hasher: s.Hasher})
	}
	size := func(keys int64, s Spec) (int64, error) {
		if keys > math.MaxInt32 {
			return 0, invalid("%d keys, and a %v filter holds at most %d; split them", keys, kind, math.MaxInt32)
		}
		bitsPerKey, err := start(new(filter.Builder), s)
		return int64(math.Ceil(bitsPerKey * float64(keys) / 8)), err
	}
	build := func(hashes []uint64, s Spec) ([]byte, error) {
		var b filter.Builder
		for {
			bitsPerKey, err := start(&b, s)
			if err != nil {
				return nil, err
			}
			for _, h := range hashes {
				b.AddHash(h)
			}
			data, err := b.AppendFilter(nil)
			if err != nil || s.Rate == 0 {
				return data, err
			}
			f, err := filter.Load(data, s.Hasher)
			if err != nil || f.Rate() <= 1.05*s.Rate {
				return data, err
			}
			// Few keys need more bits than the curve of a large filter says.
			if bitsPerKey == filter.MaxBitsPerKey {
				return nil, invalid("a %v filter of %d keys goes no lower than a rate of %.2g; "+
					"choose a higher rate or another kind", kind, len(hashes), f.Rate())
			}
			s.BitsPerKey = min(bitsPerKey+1.2*math.Log2(f.Rate()/s.Rate), filter.MaxBitsPerKey)
		}
	}
	return Kind{kind.String(), summary, size, build}
}

type sizer interface{ Size() (int, error) }

func mutableKind[O sizer, F encoding.BinaryAppender](
	name, summary string,
	create func(O) (F, error), add func(F, uint64) error,
	options func(keys int64, s Spec) O,
) Kind {
	size := func(keys int64, s Spec) (int64, error) {
		opts, err := fit(keys, s, options)
		if err != nil {
			return 0, err
		}
		bytes, err := opts.Size()
		return int64(bytes), err
	}
	build := func(hashes []uint64, s Spec) ([]byte, error) {
		opts, err := fit(int64(max(len(hashes), 1)), s, options)
		if err != nil {
			return nil, err
		}
		f, err := create(opts)
		if err != nil {
			return nil, err
		}
		for _, h := range hashes {
			if err := add(f, h); err != nil {
				return nil, err
			}
		}
		return f.AppendBinary(nil)
	}
	return Kind{name, summary, size, build}
}

// fit returns the options for s. If s gives bits per key, they have the lowest
// rate that stays within them.
func fit[O sizer](keys int64, s Spec, options func(int64, Spec) O) (O, error) {
	if s.BitsPerKey == 0 {
		return options(keys, s), nil
	}
	// No kind can be sized closely for very few keys.
	const leastBytes = 1024
	limit := max(s.BitsPerKey*float64(keys)/8, leastBytes)
	low, high := minRate, 0.9
	s.Rate = high
	if least, err := options(keys, s).Size(); err != nil || float64(least) > limit {
		if err == nil {
			err = invalid("a %s filter of %d keys needs at least %.1f bits per key; give more, or a rate instead",
				s.Kind, keys, math.Ceil(80*float64(least)/float64(keys))/10)
		}
		return options(keys, s), err
	}
	for high/low > 1.0001 {
		s.Rate = math.Sqrt(low * high)
		if bytes, err := options(keys, s).Size(); err == nil && float64(bytes) <= limit {
			high = s.Rate
		} else {
			low = s.Rate
		}
	}
	s.Rate = high
	return options(keys, s), nil
}

func neverFull[F any](add func(F, uint64)) func(F, uint64) error {
	return func(f F, h uint64) error {
		add(f, h)
		return nil
	}
}
