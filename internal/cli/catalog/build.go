package catalog

import (
	"encoding"
	"math"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

func immutableKind(kind filter.Kind, summary string) Kind {
	options := func(s Spec) filter.Options {
		return filter.Options{Kind: kind, BitsPerKey: s.BitsPerKey, Rate: s.Rate, Salt: s.Salt, Hasher: s.Hasher}
	}
	size := func(keys int64, s Spec) (int64, error) { return options(s).Size(keys) }
	build := func(hashes []uint64, s Spec) ([]byte, error) {
		b, err := filter.NewBuilder(options(s))
		if err != nil {
			return nil, err
		}
		for _, h := range hashes {
			b.AddHash(h)
		}
		return b.AppendFilter(nil)
	}
	return Kind{Name: kind.String(), Summary: summary, fixed: true, size: size, build: build}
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
	return Kind{Name: name, Summary: summary, size: size, build: build}
}

// fit returns the options for s. If s gives bits per key, they have the lowest
// rate that stays within them. Bits that the kind cannot do with, or cannot
// use, are an error that names its limit.
func fit[O sizer](keys int64, s Spec, options func(int64, Spec) O) (O, error) {
	if s.BitsPerKey == 0 {
		return options(keys, s), nil
	}
	at := func(rate float64) O {
		s.Rate = rate
		return options(keys, s)
	}
	bitsPerKey := func(bytes int) float64 { return 8 * float64(bytes) / float64(keys) }
	const highestRate = 0.9
	// lowest returns the options of the lowest rate that the kind offers in so many bytes.
	lowest := func(limit float64) O {
		low, high := minRate, highestRate
		for high/low > 1.0001 {
			middle := math.Sqrt(low * high)
			if bytes, err := at(middle).Size(); err == nil && float64(bytes) <= limit {
				high = middle
			} else {
				low = middle
			}
		}
		return at(high)
	}

	var none O
	least, err := at(highestRate).Size()
	if err != nil {
		return none, err
	}
	most, err := lowest(math.Inf(1)).Size()
	// Very few keys get the smallest filter that there is, whatever that comes to.
	const fewBytes = 1024
	switch {
	case err != nil:
		return none, err
	case s.BitsPerKey < bitsPerKey(least) && least > fewBytes:
		return none, invalid("a %s filter of %s needs at least %.1f bits per key; give more, or a rate instead",
			s.Kind, term.Plural(keys, "key"), math.Ceil(10*bitsPerKey(least))/10)
	case s.BitsPerKey > math.Ceil(bitsPerKey(most)):
		return none, invalid("a %s filter of these keys can use at most %.0f bits per key; give fewer, or a rate instead",
			s.Kind, math.Ceil(bitsPerKey(most)))
	}
	return lowest(max(s.BitsPerKey*float64(keys)/8, float64(least))), nil
}

func neverFull[F any](add func(F, uint64)) func(F, uint64) error {
	return func(f F, h uint64) error {
		add(f, h)
		return nil
	}
}
