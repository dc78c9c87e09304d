package ranges

import (
	"cmp"
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter"
)

const (
	defaultBitsPerKey = 12
	maxKeys           = math.MaxInt32
	maxSize           = math.MaxInt32
)

// Builder collects keys in ascending order and encodes a filter of them. It
// needs 8 bytes per key, and room for the first KiB of each of the latest 1,024
// keys. It keeps that memory across Reset, so that building many filters makes
// no garbage. The zero value is ready for use, at 12 bits per key. It is not
// safe for concurrent use.
type Builder struct {
	bits   int // per key, in units of 1/logUnit; 0 is the default
	keys   int64
	common int // the length of the prefix of all keys
	err    error
	cutter *cutter
	plan   plan
}

// Reset forgets the keys and sets the budget of the next filter: the bits of
// the whole encoding divided by the number of keys added. It may be fractional,
// from filter.MinBitsPerKey to filter.MaxBitsPerKey; zero means 12. For any
// other budget it returns filter.ErrInvalid, and so does AppendFilter.
func (b *Builder) Reset(bitsPerKey float64) error {
	b.bits, b.keys, b.err = 0, 0, nil
	b.plan.reset()
	if b.cutter != nil {
		b.cutter.drop(b.cutter.n)
	}
	if bitsPerKey != 0 && !(bitsPerKey >= filter.MinBitsPerKey && bitsPerKey <= filter.MaxBitsPerKey) {
		b.err = fmt.Errorf("%w: %v range bits per key; choose from %d to %d",
			filter.ErrInvalid, bitsPerKey, filter.MinBitsPerKey, filter.MaxBitsPerKey)
		return b.err
	}
	b.bits = int(bitsPerKey * logUnit) // exact on every platform, as logUnit is a power of two
	return nil
}

// Add adds a key, and keeps no reference to it. If it sorts before the previous
// key, AppendFilter will fail. A repeated key is harmless, but counts as another
// key. Keys that agree in their first 1,024 bytes are taken for repeats.
func (b *Builder) Add(key []byte) {
	if b.keys++; b.err != nil {
		return
	}
	key = key[:min(len(key), maxKeyBytes)]
	if b.keys == 1 {
		if b.cutter == nil {
			b.cutter = new(cutter)
		}
		b.cutter.bits, b.common = cmp.Or(b.bits, defaultBitsPerKey*logUnit), len(key)
		b.cutter.add(key, 0)
		return
	}

	c := b.cutter
	previous := c.key(c.n - 1)
	shared := commonPrefix(previous, key)
	if !lessAt(previous, key, shared) {
		if shared < len(previous) {
			b.err = fmt.Errorf("%w: key %d of a range filter sorts before key %d; add the keys in ascending order of their bytes",
				filter.ErrInvalid, b.keys, b.keys-1)
		}
		return
	}
	if c.n == maxStretchKeys {
		n := c.boundary()
		c.flush(&b.plan, n)
		c.drop(n)
	}
	c.add(key, shared)
	b.common = min(b.common, shared)
}

// Len returns the number of keys added since Reset.
func (b *Builder) Len() int { return int(min(b.keys, math.MaxInt)) }

// AppendFilter appends the encoding of a filter of the keys added so far. It
// takes no more than the budget, or MinSize if that is more. It takes less when
// more would not help, as for consecutive numbers.
//
// It fails only with filter.ErrInvalid: for a bad budget, keys out of order, or
// more than 2^31-1 keys.
func (b *Builder) AppendFilter(dst []byte) ([]byte, error) {
	switch {
	case b.err != nil:
		return dst, b.err
	case b.keys > maxKeys:
		return dst, fmt.Errorf("%w: %d keys, and a range filter holds at most %d; split them", filter.ErrInvalid, b.keys, maxKeys)
	case b.keys == 0:
		return appendTail(dst, len(dst), nil, 0, 0), nil
	}

	// The keys stay in the window and leave the plan again, so that more can be added.
	p := &b.plan
	defer p.rewind(p.mark())
	b.cutter.flush(p, b.cutter.n)
	first := p.tail(&p.drafts[0])
	prefix := first[:min(len(first), b.common)]
	size := int(min(b.keys*int64(b.cutter.bits)/(8*logUnit), maxSize))
	if out, ok := p.appendFilter(dst, prefix, int(b.keys), size, p.offsetsOf); ok {
		return out, nil
	}
	return appendTail(dst, len(dst), prefix[:min(len(prefix), max(size-MinSize, 0))], 0, int(b.keys)), nil
}
