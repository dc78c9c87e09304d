package filter

import (
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
	"github.com/tamisdb/tamis/internal/prefetch"
)

// Filter answers whether a key may be in a set. It is immutable, safe for
// concurrent use, and may be copied. The zero value is a filter of no keys.
type Filter struct {
	// What a Bloom probe reads comes first, and fits in 64 bytes.
	data   []byte // the whole encoding; the cells come first
	seed   uint64
	cells  cells
	shape  shape
	lanes  uint8 // Bloom
	vector bool  // Bloom, on a CPU with AVX2

	ribbon ribbonLayers
	fuse   fuseSegments

	hasher  Hasher
	trailer envelope.Trailer
	keys    int
	rate    float64
}

// shape is the structure that a filter really has: that of its Kind, unless it
// has too few keys for that. The numbers are stored.
type shape uint8

const (
	shapeEmpty shape = iota // rejects everything
	shapeBloom
	shapeRibbon
	shapeFuse
	shapeNone // passes everything
)

// Load verifies an encoding and returns its filter, which refers to data
// without copying it: data must not change while the filter is in use. Probes
// are fastest if data starts at a multiple of 64 bytes.
//
// The errors are ErrCorrupt, ErrNewerFormat, ErrWrongHasher and ErrWrongKind.
func Load(data []byte, h Hasher) (*Filter, error) {
	t, body, err := envelope.Open(data, envelope.Identify(h), envelope.Bloom, envelope.None)
	if err != nil {
		return nil, err
	}
	if len(data) < commonTail {
		return nil, envelope.Corrupt("no key count")
	}
	body, tail := body[:len(data)-commonTail], body[len(data)-commonTail:]
	keys := binary.LittleEndian.Uint32(tail)
	if keys > maxKeys {
		return nil, envelope.Corrupt("%d keys", keys)
	}
	f := &Filter{data: data, seed: mix.Seed(t.Salt), shape: shape(tail[4]), hasher: h, trailer: t, keys: int(keys)}
	var ok bool
	switch f.shape {
	case shapeEmpty:
		ok = len(body) == 0 && keys == 0
	case shapeBloom:
		ok = f.loadBloom(body)
	case shapeRibbon:
		ok = f.loadRibbon(body)
	case shapeFuse:
		ok = f.loadFuse(body)
	case shapeNone:
		f.rate, ok = 1, len(body) == 0
	}
	if !ok {
		return nil, envelope.Corrupt("impossible layout for a %v filter of %d keys in %d bytes", t.Kind, keys, len(data))
	}
	return f, nil
}

// MayContain reports whether key may have been added. False is certain; true
// needs an exact check.
func (f *Filter) MayContain(key []byte) bool {
	// The common case spares itself two calls.
	if f.vector && !f.hasher.keyed {
		return probeBloomAVX2(f, xxhash.Sum64(key))
	}
	return f.MayContainHash(f.hasher.Sum64(key))
}

// MayContainHash is MayContain for the key whose Hasher.Sum64 is h.
func (f *Filter) MayContainHash(h uint64) bool {
	if f.vector {
		return probeBloomAVX2(f, h)
	}
	if f.shape == shapeRibbon && useAVX2 {
		return probeRibbonAVX2(f, h)
	}
	x := mix.Salted(h, f.seed)
	switch f.shape {
	case shapeBloom:
		return f.probeBloom(x)
	case shapeRibbon:
		return f.probeRibbon(x)
	case shapeFuse:
		return f.probeFuse(x)
	}
	return f.shape == shapeNone
}

// Prefetch starts loading the memory that MayContainHash(h) will read.
func (f *Filter) Prefetch(h uint64) {
	x := mix.Salted(h, f.seed)
	switch f.shape {
	case shapeBloom:
		if f.cells.width == blockBytes {
			prefetch.Line(&f.data[mix.Reduce(x, f.cells.count)*blockBytes])
		} else {
			f.prefetchShrunkBloom(x)
		}
	case shapeRibbon:
		f.prefetchRibbon(x)
	case shapeFuse:
		f.prefetchFuse(x)
	}
}

// Kind returns the kind of the filter.
func (f *Filter) Kind() Kind { return Kind(f.trailer.Kind) }

// Len returns the number of keys that were added, repeats included.
func (f *Filter) Len() int { return f.keys }

// Size returns the length of the encoding in bytes.
func (f *Filter) Size() int { return len(f.data) }

// Rate returns the predicted share of absent keys that pass this filter.
func (f *Filter) Rate() float64 { return f.rate }

// Fill returns how much of the filter is in use: for Bloom the share of bits
// that are set, which takes a pass over them, and for ribbon and fuse the share
// of rows or slots that hold a key.
func (f *Filter) Fill() float64 {
	switch f.shape {
	case shapeBloom:
		var set int64
		for _, b := range f.data[:f.cells.units()] {
			set += int64(bits.OnesCount8(b))
		}
		return float64(set) / float64(8*f.cells.units())
	case shapeRibbon:
		return min(float64(f.keys)/float64(f.cells.count*groupRows), 1)
	case shapeFuse:
		return min(float64(f.keys)/float64(f.cells.count), 1)
	}
	return 0
}

// AppendShrunk appends the encoding of a weaker filter of the same keys that
// takes at most maxBytes, or of f itself if that fits. The result can be
// shrunk again. If no useful filter fits, it returns dst and false.
func (f *Filter) AppendShrunk(dst []byte, maxBytes int) ([]byte, bool) {
	if len(f.data) == 0 || maxBytes < commonTail {
		return dst, false
	}
	if maxBytes >= len(f.data) {
		return append(dst, f.data...), true
	}
	start, room, ok := len(dst), maxBytes-commonTail, false
	switch f.shape {
	case shapeBloom:
		dst, ok = f.shrinkBloom(dst, room)
	case shapeRibbon:
		dst, ok = f.shrinkRibbon(dst, room)
	case shapeFuse:
		dst, ok = f.shrinkFuse(dst, room)
	}
	if !ok {
		return dst, false
	}
	return appendTail(dst, start, f.keys, f.shape, f.trailer), true
}
