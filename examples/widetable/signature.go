package main

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/filter"
)

// With these, two bits in five of a signature are set. A row then passes about
// 1% of the conditions that it does not meet, and 0.01% of the pairs of them.
const (
	bitsPerColumn = 10
	bitsPerField  = 5 // that each field sets
)

// A signature is a Bloom filter of the fields of one row. A query has one too,
// of the fields that it asks for, and a row can match only if its signature has
// all of those bits. So the query is hashed once, and testing a row takes a few ANDs.
type signature []byte

// signatureBytes is a whole number of words.
func signatureBytes(columns int) int { return (columns*bitsPerColumn + 63) / 64 * 8 }

// add sets the bits of one field. The column goes into the hash, so that the
// same text in another column sets other bits.
func (s signature) add(column int, value string) {
	var hasher filter.Hasher
	var seed [13]byte
	binary.LittleEndian.PutUint64(seed[:], hasher.Sum64([]byte(value)))
	binary.LittleEndian.PutUint32(seed[8:], uint32(column))
	for i := range byte(bitsPerField) {
		seed[12] = i
		bit := hasher.Sum64(seed[:]) % uint64(8*len(s))
		s[bit/8] |= 1 << (bit % 8)
	}
}

// covers reports whether s has every bit of query.
func (s signature) covers(query signature) bool {
	for i := 0; i < len(query); i += 8 {
		if binary.LittleEndian.Uint64(query[i:])&^binary.LittleEndian.Uint64(s[i:]) != 0 {
			return false
		}
	}
	return true
}
