// Package wire has the primitives that the file formats are made of:
// checksums, varints and length-prefixed byte strings.
package wire

import (
	"encoding/binary"
	"hash/crc32"
	"math"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the CRC-32C of data, continued from seed.
func Checksum(seed uint32, data []byte) uint32 {
	return crc32.Update(seed, castagnoli, data)
}

// Encoder appends fields to a byte slice.
type Encoder []byte

func (e *Encoder) Uint(v uint64) { *e = binary.AppendUvarint(*e, v) }
func (e *Encoder) Int(v int64)   { *e = binary.AppendVarint(*e, v) }

func (e *Encoder) Float(v float64) {
	*e = binary.LittleEndian.AppendUint64(*e, math.Float64bits(v))
}

func (e *Encoder) Bytes(b []byte) {
	e.Uint(uint64(len(b)))
	*e = append(*e, b...)
}

func (e *Encoder) Bool(v bool) {
	if v {
		e.Uint(1)
	} else {
		e.Uint(0)
	}
}

// Decoder reads what an Encoder wrote. After a malformed field, Failed is set
// and every later field is zero, so a caller checks once, at the end.
type Decoder struct {
	Rest   []byte
	Failed bool
}

func (d *Decoder) fail() { d.Rest, d.Failed = nil, true }

func (d *Decoder) Uint() uint64 {
	v, n := binary.Uvarint(d.Rest)
	if n <= 0 {
		d.fail()
		return 0
	}
	d.Rest = d.Rest[n:]
	return v
}

func (d *Decoder) Int() int64 {
	v := d.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

func (d *Decoder) Bool() bool { return d.Max(1) == 1 }

// Max reads an unsigned number that must not exceed limit.
func (d *Decoder) Max(limit int64) int64 {
	v := d.Uint()
	if v > uint64(limit) {
		d.fail()
		return 0
	}
	return int64(v)
}

// Size reads an unsigned number small enough that sums of them cannot overflow.
func (d *Decoder) Size() int64 { return d.Max(1 << 50) }

// Count reads the length of a list whose items take at least a byte each, so
// that damage cannot ask for a huge allocation.
func (d *Decoder) Count() int { return int(d.Max(int64(len(d.Rest)))) }

// Float reads a finite number.
func (d *Decoder) Float() float64 {
	if b := d.take(8); b != nil {
		if v := math.Float64frombits(binary.LittleEndian.Uint64(b)); !math.IsNaN(v) && !math.IsInf(v, 0) {
			return v
		}
	}
	d.fail()
	return 0
}

// Bytes reads a byte string. The result aliases the input.
func (d *Decoder) Bytes() []byte { return d.take(d.Uint()) }

func (d *Decoder) take(n uint64) []byte {
	if n > uint64(len(d.Rest)) {
		d.fail()
		return nil
	}
	b := d.Rest[:n:n]
	d.Rest = d.Rest[n:]
	return b
}
