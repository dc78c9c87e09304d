package ranges

import (
	"encoding/binary"
	"fmt"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
)

// MinSize is the length in bytes of the smallest encoding. Unless it is of no
// keys, a filter of that size passes every range.
const MinSize = 33

const (
	layout      = 1 // of all that precedes the envelope
	offsetBytes = 4
	// The parameters are the length of the prefix (2), the numbers of stretches
	// (4) and of keys (4), and the layout (1).
	parameterBytes = MinSize - envelope.Size
)

// appendTail completes the encoding whose records and directory are dst[start:].
func appendTail(dst []byte, start int, prefix []byte, stretches, keys int) []byte {
	dst = binary.LittleEndian.AppendUint16(append(dst, prefix...), uint16(len(prefix)))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(stretches))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(keys))
	return envelope.Trailer{Kind: envelope.Range}.Append(append(dst, layout), start)
}

// Load verifies an encoding and returns its filter, which refers to data
// without copying it: data must not change while the filter is in use.
//
// The errors are filter.ErrCorrupt, filter.ErrNewerFormat and filter.ErrWrongKind.
func Load(data []byte) (*Filter, error) {
	t, body, err := envelope.Parse(data)
	switch {
	case err != nil:
		return nil, err
	case t.Kind != envelope.Range:
		return nil, fmt.Errorf("%w: this is a %v encoding; load it with the package that wrote it", filter.ErrWrongKind, t.Kind)
	case len(body) > 0 && body[len(body)-1] > layout:
		return nil, fmt.Errorf("%w: range filter layout %d; upgrade Tamis to read it", filter.ErrNewerFormat, body[len(body)-1])
	case len(body) < parameterBytes || body[len(body)-1] != layout || t != envelope.Trailer{Kind: envelope.Range}:
		return nil, envelope.Corrupt("impossible parameters for a range filter")
	}
	body, parameters := body[:len(body)-parameterBytes], body[len(body)-parameterBytes:]
	prefix := int(binary.LittleEndian.Uint16(parameters))
	stretches, keys := binary.LittleEndian.Uint32(parameters[2:]), binary.LittleEndian.Uint32(parameters[6:])
	records := int64(len(body)-prefix) - offsetBytes*int64(stretches)
	if records < 0 || int64(len(data)) > maxSize || prefix > maxKeyBytes || keys > maxKeys || stretches > keys {
		return nil, envelope.Corrupt("impossible layout for a range filter of %d keys in %d bytes", keys, len(data))
	}
	f := &Filter{data: data, directory: body[records : len(body)-prefix], prefix: body[len(body)-prefix:], keys: int(keys)}
	if err := f.checkRecords(body[:records]); err != nil {
		return nil, err
	}
	return f, nil
}

// checkRecords makes sure of all that queries and shrinking need in order to
// stay within the encoding. It also collects the heads.
func (f *Filter) checkRecords(records []byte) error {
	var s stretch
	var head [4]byte
	at, lead := 0, len(f.prefix)
	f.heads = make([]uint32, f.stretches())
	for i := range f.stretches() {
		size, before := s.read(records[at:]), lead
		lead = s.skip + len(s.tail)
		if size == 0 || size > len(records)-at || binary.LittleEndian.Uint32(f.directory[i*offsetBytes:]) != uint32(at) ||
			s.skip < len(f.prefix) || s.skip > before || lead > maxKeyBytes || s.prefix > lead || !s.model.valid() {
			return envelope.Corrupt("stretch %d of a range filter is impossible", i)
		}
		if kept := s.skip - len(f.prefix); kept < len(head) {
			clear(head[kept:])
			copy(head[kept:], s.tail)
		}
		at, f.heads[i] = at+size, headOf(head[:])
	}
	if at != len(records) {
		return envelope.Corrupt("%d bytes after the last stretch of a range filter", len(records)-at)
	}
	return nil
}
