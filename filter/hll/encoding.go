package hll

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

const (
	rankBits = 6
	rankMask = 1<<rankBits - 1

	formPacked = 0 // four registers in three bytes
	formSparse = 1 // a varint for each register that is not zero
)

// AppendBinary appends the encoding of the sketch: 24 bytes, plus up to 4 for
// each distinct key until that reaches 6 bits per register.
// It fails only for the zero value, with filter.ErrInvalid.
func (s *Sketch) AppendBinary(dst []byte) ([]byte, error) {
	if s.registers == nil {
		return dst, mutable.ErrZero
	}
	start, form := len(dst), byte(formSparse)
	dst, ok := s.appendSparse(dst)
	if !ok {
		dst, form = s.appendPacked(dst[:start]), formPacked
	}
	dst = append(dst, s.precision, form)
	return envelope.Trailer{Kind: envelope.HLL, Hash: envelope.Identify(s.hasher)}.Append(dst, start), nil
}

func (s *Sketch) packedSize() int { return len(s.registers) * rankBits / 8 }

// appendSparse gives up when the packed form would be no longer.
func (s *Sketch) appendSparse(dst []byte) ([]byte, bool) {
	limit, next := len(dst)+s.packedSize(), 0
	for i, rank := range s.registers {
		if rank == 0 {
			continue
		}
		if dst = binary.AppendUvarint(dst, uint64(i-next)<<rankBits|uint64(rank)); len(dst) >= limit {
			return dst, false
		}
		next = i + 1
	}
	return dst, true
}

func (s *Sketch) appendPacked(dst []byte) []byte {
	for r := s.registers; len(r) >= 4; r = r[4:] {
		dst = append(dst, r[0]|r[1]<<6, r[1]>>2|r[2]<<4, r[2]>>4|r[3]<<2)
	}
	return dst
}

// Load decodes a sketch and keeps no reference to data. Its errors are those
// of filter.Load.
func Load(data []byte, h filter.Hasher) (*Sketch, error) {
	_, body, err := envelope.Open(data, envelope.Identify(h), envelope.HLL, envelope.HLL)
	if err != nil {
		return nil, err
	}
	if len(body) < 2 {
		return nil, envelope.Corrupt("no precision")
	}
	body, precision, form := body[:len(body)-2], body[len(body)-2], body[len(body)-1]
	s, err := New(Options{Precision: int(precision), Hasher: h})
	if err != nil || precision == 0 {
		return nil, envelope.Corrupt("precision %d", precision)
	}
	if ok := form == formPacked && s.readPacked(body) || form == formSparse && s.readSparse(body); !ok {
		return nil, envelope.Corrupt("registers do not fit precision %d", precision)
	}
	for _, rank := range s.registers {
		if rank > 65-precision {
			return nil, envelope.Corrupt("rank %d at precision %d", rank, precision)
		}
	}
	return s, nil
}

func (s *Sketch) readSparse(body []byte) bool {
	for rest := s.registers; len(body) > 0; {
		v, n := binary.Uvarint(body)
		gap := v >> rankBits
		if n <= 0 || gap >= uint64(len(rest)) {
			return false
		}
		rest[gap] = uint8(v & rankMask)
		rest, body = rest[gap+1:], body[n:]
	}
	return true
}

func (s *Sketch) readPacked(b []byte) bool {
	if len(b) != s.packedSize() {
		return false
	}
	for r := s.registers; len(r) >= 4; r, b = r[4:], b[3:] {
		r[0], r[1], r[2], r[3] = b[0]&rankMask, (b[0]>>6|b[1]<<2)&rankMask, (b[1]>>4|b[2]<<4)&rankMask, b[2]>>2
	}
	return true
}
