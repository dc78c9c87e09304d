package quotient

import (
	"math/bits"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

// The encoding lists the fingerprints, not the table, so no file can describe a
// table that breaks its invariants. Fingerprint number i sets bit home+i of a
// bitmap, as in an Elias-Fano code, and is field i of the remainders.

// AppendBinary appends the encoding of the filter.
// It fails only for the zero value, with filter.ErrInvalid.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	if f.table == nil {
		return dst, mutable.ErrZero
	}
	t := f.table
	count, width := uint64(t.count), t.remainders.Width()
	homes, remainders := mutable.NewPacked(1<<t.quotientBits+count, 1), mutable.NewPacked(count, width)
	var i uint64
	for home, remainder := range t.all() {
		homes.Set(home+i, 1)
		remainders.Set(i, remainder)
		i++
	}
	out := append(append(dst, homes.Bytes()...), remainders.Bytes()...)
	return f.id.Seal(out, len(dst), envelope.Quotient, t.quotientBits, width, count), nil
}

// Load decodes a filter and keeps no reference to data. Its errors are those
// of filter.Load, and filter.ErrInvalid if it is too large for this platform.
func Load(data []byte, h filter.Hasher) (*Filter, error) {
	var quotientBits, width, count uint64
	id, payload, err := mutable.Open(data, h, envelope.Quotient, &quotientBits, &width, &count)
	if err != nil {
		return nil, err
	}
	if quotientBits < minQuotientBits || quotientBits > 62 || count > 8*uint64(len(payload)) ||
		width < 1 || width > mutable.MaxPackedWidth || quotientBits+width > 64 || !fits(int64(count), quotientBits) {
		return nil, mutable.Impossible(envelope.Quotient)
	}
	homeBytes := mutable.PackedBytes(1<<quotientBits+count, 1)
	if uint64(len(payload)) != homeBytes+mutable.PackedBytes(count, width) {
		return nil, mutable.Impossible(envelope.Quotient)
	}
	if err := checkBytes(quotientBits, width); err != nil {
		return nil, err
	}
	t, remainders := newTable(quotientBits, width), mutable.NewPacked(count, width)
	copy(remainders.Bytes(), payload[homeBytes:])
	for at, ones := range payload[:homeBytes] {
		for ; ones != 0; ones &= ones - 1 {
			i := uint64(t.count)
			home := 8*uint64(at) + uint64(bits.TrailingZeros8(ones)) - i
			if i == count || home>>quotientBits != 0 || !t.insert(t.join(home, remainders.Get(i))) {
				return nil, mutable.Impossible(envelope.Quotient)
			}
		}
	}
	if uint64(t.count) != count {
		return nil, mutable.Impossible(envelope.Quotient)
	}
	return &Filter{t, id}, nil
}
