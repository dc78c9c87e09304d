package dataset

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// Values makes and checks values of one size: random bytes followed by the same
// bytes again, so that they compress to about half. It is for one goroutine.
type Values struct {
	size int
	buf  []byte // 8 bytes longer than size: the random half is written in words
}

// NewValues returns a maker of values of size bytes.
func NewValues(size int) *Values {
	// The padding keeps the buffers of two workers off one cache line.
	return &Values{size: size, buf: make([]byte, size+8, size+8+128)}
}

// Of returns the value of key after it was overwritten version times. The
// result is valid until the next call.
func (v *Values) Of(key []byte, version uint8) []byte {
	half, words := (v.size+1)/2, wordsOf(key, version)
	for i := 0; i < half; i += 8 {
		binary.LittleEndian.PutUint64(v.buf[i:], words.next())
	}
	copy(v.buf[half:v.size], v.buf[:half])
	return v.buf[:v.size]
}

// Check returns an error unless got is what Of returns. It is inside every timed
// loop, so it compares as it generates, and stores nothing.
func (v *Values) Check(key []byte, version uint8, got []byte) error {
	half, words := (len(got)+1)/2, wordsOf(key, version)
	first, second := got[:half], got[half:]
	wrong := uint64(len(got) ^ v.size)
	i := 0
	for ; i+8 <= len(second); i += 8 {
		word := words.next()
		wrong |= (binary.LittleEndian.Uint64(first[i:]) ^ word) | (binary.LittleEndian.Uint64(second[i:]) ^ word)
	}
	for word := words.next(); i < len(first); i, word = i+1, word>>8 {
		wrong |= uint64(first[i] ^ byte(word))
		if i < len(second) {
			wrong |= uint64(second[i] ^ byte(word))
		}
	}
	if wrong != 0 {
		return fmt.Errorf("wrong answer: key %x has a value that is not the last one written", key)
	}
	return nil
}

// words is the wyrand generator.
type words uint64

func wordsOf(key []byte, version uint8) words { return words(xxhash.Sum64(key) + uint64(version)<<32) }

func (w *words) next() uint64 {
	*w += 0xa0761d6478bd642f
	high, low := bits.Mul64(uint64(*w), uint64(*w)^0xe7037ed1a0b428db)
	return high ^ low
}
