package filter

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

// The range of Options.BitsPerKey.
const (
	MinBitsPerKey = 1
	MaxBitsPerKey = 32
)

const (
	defaultBitsPerKey = 10
	maxKeys           = math.MaxInt32

	// Below this many keys the fixed costs of ribbon and fuse outweigh their
	// gain, and those kinds take the shape of a Bloom filter: see budget.shape.
	minSolvedKeys = 512

	// commonTail is what follows the part of an encoding that depends on its
	// shape: the number of keys, the shape and the envelope.
	commonTail = 5 + envelope.Size
)

// Options describe a filter to build. The zero value is a Bloom filter of 10
// bits per key.
type Options struct {
	Kind Kind
	// BitsPerKey is the bits of the whole encoding divided by the number of
	// keys added. It may be fractional; zero means 10. A Bloom filter is
	// rounded up or down to whole blocks of 64 bytes, and a filter of very few
	// keys takes 96 bytes.
	BitsPerKey float64
	// Salt decides which absent keys pass. Filters of the same keys with
	// different salts fail independently.
	Salt   uint64
	Hasher Hasher
	// Rate asks for a false-positive rate in place of BitsPerKey. The filter
	// gets the least size at which Filter.Rate is no higher, however few the
	// keys. It goes down to the Rate function's value at MaxBitsPerKey.
	Rate float64
}

// Builder collects keys and encodes a filter of them. Per key it needs 8
// bytes for Bloom, 36 for ribbon and about 45 for fuse. It keeps that memory
// across Reset, so that building many filters makes no garbage. The zero value
// is ready for use with the zero Options. It is not safe for concurrent use.
type Builder struct {
	opts   Options
	hashes []uint64
	ribbon ribbonBuilder
	fuse   fuseBuilder
}

// NewBuilder returns an empty Builder, or ErrInvalid.
func NewBuilder(opts Options) (*Builder, error) {
	b := new(Builder)
	if err := b.Reset(opts); err != nil {
		return nil, err
	}
	return b, nil
}

// Reset forgets the keys and sets the options for the next filter. If they are
// invalid it returns ErrInvalid, and so does AppendFilter.
func (b *Builder) Reset(opts Options) error {
	b.opts, b.hashes = opts, b.hashes[:0]
	return opts.check()
}

func (o Options) check() error {
	if o.Kind > KindNone {
		return fmt.Errorf("%w: no kind %d; choose KindBloom, KindRibbon, KindFuse or KindNone", ErrInvalid, o.Kind)
	}
	if bits := o.BitsPerKey; bits != 0 && !(bits >= MinBitsPerKey && bits <= MaxBitsPerKey) {
		return fmt.Errorf("%w: %v bits per key; choose from %d to %d", ErrInvalid, bits, MinBitsPerKey, MaxBitsPerKey)
	}
	return o.checkRate()
}

// Add adds a key. A repeated key is harmless, but counts as another key.
func (b *Builder) Add(key []byte) { b.AddHash(b.opts.Hasher.Sum64(key)) }

// AddHash adds the key for which the Hasher of the options returned h.
func (b *Builder) AddHash(h uint64) { b.hashes = append(b.hashes, h) }

// Len returns the number of keys added since Reset.
func (b *Builder) Len() int { return len(b.hashes) }

// AppendFilter appends the encoding of a filter of the keys added so far. It
// fails only with ErrInvalid, for bad options or more than 2^31-1 keys.
func (b *Builder) AppendFilter(dst []byte) ([]byte, error) {
	if err := b.opts.check(); err != nil {
		return dst, err
	}
	if int64(len(b.hashes)) > maxKeys {
		return dst, errKeyCount(int64(len(b.hashes)))
	}
	out, shape := b.appendShape(dst)
	return appendTail(out, len(dst), len(b.hashes), shape, envelope.Trailer{
		Kind: envelope.Kind(b.opts.Kind),
		Hash: envelope.Identify(b.opts.Hasher),
		Salt: b.opts.Salt,
	}), nil
}

// Build is AppendFilter and Load in one call, for a filter that is to be used
// at once. The Builder keeps its keys, and shares no memory with the filter.
func (b *Builder) Build() (*Filter, error) {
	data, err := b.AppendFilter(nil)
	if err != nil {
		return nil, err
	}
	return Load(data, b.opts.Hasher)
}

func (b *Builder) appendShape(dst []byte) ([]byte, shape) {
	seed, room := mix.Seed(b.opts.Salt), b.opts.budget(uint64(len(b.hashes)))
	switch s := room.shape(b.opts.Kind); s {
	case shapeNone, shapeEmpty:
		return dst, s
	case shapeRibbon:
		if out, ok := b.ribbon.append(dst, b.hashes, seed, room); ok {
			return out, s
		}
	case shapeFuse:
		if out, ok := b.fuse.append(dst, b.hashes, seed, room); ok {
			return out, s
		}
	}
	return appendBloom(dst, b.hashes, seed, room), shapeBloom
}

func appendTail(dst []byte, start, keys int, s shape, t envelope.Trailer) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, uint32(keys))
	return t.Append(append(dst, byte(s)), start)
}
