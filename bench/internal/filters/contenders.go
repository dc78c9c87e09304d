package filters

import (
	"math"
	"slices"

	"github.com/FastFilter/xorfilter"
	blooms "github.com/bits-and-blooms/bloom/v3"
	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2"
	pebblebloom "github.com/cockroachdb/pebble/v2/bloom"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/catalog"
)

// The names of the peers.
const (
	peerBlooms = "bits-and-blooms/bloom"
	peerPebble = "Pebble's Bloom"
	peerXor    = "xorfilter, fuse 8"
)

// A contender builds a filter of the keys, hashing included. Where its library
// allows, it keeps its scratch memory for the next round, as a store would.
type contender struct {
	name  string
	build func() (loader, error)
}

// A loader returns a copy of a built filter, in memory of its own.
type loader func() (instance, error)

type instance struct {
	bytes     int
	predicted meter.Figure
	one       func(key []byte) bool
	many      func(dst []bool, keys [][]byte) []bool // nil if the library has no such call
}

func contenders(keys dataset.Keys, bits float64) []contender {
	var all []contender
	for _, name := range catalog.Names() {
		if kind, err := filter.ParseKind(name); err == nil {
			all = append(all, contender{name, tableFilter(keys, filter.Options{Kind: kind, BitsPerKey: bits})})
			continue
		}
		// The kinds that delete or grow need more bits for the same work. They are
		// asked for the rate that a classic filter has.
		spec := catalog.Spec{Kind: name, Rate: classicRate(bits)}
		if name == "classic" {
			spec = catalog.Spec{Kind: name, BitsPerKey: bits}
		}
		all = append(all, contender{name, mutableFilter(keys, spec)})
	}
	return append(all,
		contender{peerBlooms, bloomsFilter(keys, bits)},
		contender{peerPebble, pebbleFilter(keys, bits)},
		contender{peerXor, xorFilter(keys)})
}

func classicProbes(bits float64) float64 { return max(1, math.Round(bits*math.Ln2)) }

func classicRate(bits float64) float64 {
	return math.Pow(1-math.Exp(-classicProbes(bits)/bits), classicProbes(bits))
}

func each(keys dataset.Keys, use func(key []byte)) {
	var buf [dataset.KeyBytes]byte
	for i := range keys.Len() {
		use(keys.Present(&buf, i))
	}
}

func tableFilter(keys dataset.Keys, opts filter.Options) func() (loader, error) {
	var b filter.Builder
	var data []byte
	return func() (_ loader, err error) {
		if err := b.Reset(opts); err != nil {
			return nil, err
		}
		each(keys, b.Add)
		data, err = b.AppendFilter(data[:0])
		return func() (instance, error) {
			f, err := filter.Load(slices.Clone(data), opts.Hasher)
			if err != nil {
				return instance{}, err
			}
			return instance{f.Size(), meter.Figure(f.Rate()), f.MayContain, f.AppendMayContain}, nil
		}, err
	}
}

func mutableFilter(keys dataset.Keys, spec catalog.Spec) func() (loader, error) {
	var hashes []uint64
	return func() (loader, error) {
		hashes = hashes[:0]
		each(keys, func(key []byte) { hashes = append(hashes, spec.Hasher.Sum64(key)) })
		data, err := catalog.Build(spec, hashes)
		return func() (instance, error) {
			f, err := catalog.LoadHashed(slices.Clone(data), spec.Hasher)
			if err != nil {
				return instance{}, err
			}
			return instance{f.Size(), meter.Figure(f.Rate()), f.MayContain, nil}, nil
		}, err
	}
}

func bloomsFilter(keys dataset.Keys, bits float64) func() (loader, error) {
	return func() (loader, error) {
		f := blooms.New(uint(bits*float64(keys.Len())), uint(classicProbes(bits)))
		each(keys, func(key []byte) { f.Add(key) })
		return func() (instance, error) {
			return instance{int(f.Cap() / 8), meter.Figure(classicRate(bits)), f.Copy().Test, nil}, nil
		}, nil
	}
}

func pebbleFilter(keys dataset.Keys, bits float64) func() (loader, error) {
	policy := pebblebloom.FilterPolicy(math.Round(bits))
	w := policy.NewWriter(pebble.TableFilter)
	var data []byte
	return func() (loader, error) {
		each(keys, w.AddKey)
		data = w.Finish(data[:0])
		return func() (instance, error) {
			own := slices.Clone(data)
			return instance{len(own), meter.Missing(), func(key []byte) bool { return policy.MayContain(pebble.TableFilter, own, key) }, nil}, nil
		}, nil
	}
}

func xorFilter(keys dataset.Keys) func() (loader, error) {
	var b xorfilter.BinaryFuseBuilder
	var hashes []uint64
	return func() (loader, error) {
		hashes = hashes[:0]
		each(keys, func(key []byte) { hashes = append(hashes, xxhash.Sum64(key)) })
		f, err := xorfilter.BuildBinaryFuse[uint8](&b, hashes)
		return func() (instance, error) {
			own := f
			own.Fingerprints = slices.Clone(f.Fingerprints)
			return instance{len(own.Fingerprints), 1.0 / 256, func(key []byte) bool { return own.Contains(xxhash.Sum64(key)) }, nil}, nil
		}, err
	}
}
