// Package envelope writes and checks the trailer that ends the encoding of
// every filter and sketch. docs/filter-format.md gives the layout.
package envelope

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// Size is the length of the trailer in bytes.
const Size = 22

const (
	version = 1
	magic   = "TMF"

	// Offsets in the trailer. The last three keep their distance from the end
	// in every version, so that a newer encoding is told from a damaged one.
	atSalt     = 0
	atCheck    = 8
	atHash     = 12
	atKind     = 13
	atVersion  = 14
	atMagic    = 15
	atChecksum = 18
)

// The errors that package filter exports.
var (
	ErrCorrupt     = errors.New("filter: damaged or not a filter")
	ErrNewerFormat = errors.New("filter: newer format")
	ErrWrongHasher = errors.New("filter: wrong hasher")
	ErrWrongKind   = errors.New("filter: wrong kind")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Kind says how to read the body. The numbers are stored.
type Kind uint8

// The first four equal the values of filter.Kind.
const (
	Bloom Kind = iota
	Ribbon
	Fuse
	None
	Classic
	Counting
	Scalable
	Cuckoo
	Quotient
	HLL
	CountMin
	Range
)

var kindNames = [...]string{
	"bloom", "ribbon", "fuse", "none", "classic", "counting", "scalable", "cuckoo", "quotient", "hll", "countmin",
	"ranges",
}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("kind(%d)", uint8(k))
}

// HashID names a hash function without giving away its secret.
type HashID struct {
	Keyed bool
	Check uint32
}

// Hasher is the part of filter.Hasher that Identify needs.
type Hasher interface {
	Sum64(key []byte) uint64
	Keyed() bool
}

var checkText = []byte("tamis filter secret check")

// Identify returns the HashID of h.
func Identify[H Hasher](h H) HashID {
	if !h.Keyed() {
		return HashID{}
	}
	return HashID{Keyed: true, Check: uint32(h.Sum64(checkText))}
}

// Trailer is what every encoding says about itself.
type Trailer struct {
	Kind Kind
	Hash HashID
	Salt uint64
}

// Append completes the encoding whose body is dst[start:].
func (t Trailer) Append(dst []byte, start int) []byte {
	var hash byte
	if t.Hash.Keyed {
		hash = 1
	}
	dst = binary.LittleEndian.AppendUint64(dst, t.Salt)
	dst = binary.LittleEndian.AppendUint32(dst, t.Hash.Check)
	dst = append(dst, hash, byte(t.Kind), version)
	dst = append(dst, magic...)
	return binary.LittleEndian.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
}

// Parse verifies an encoding of any kind. The body aliases data.
func Parse(data []byte) (t Trailer, body []byte, err error) {
	if len(data) < Size {
		return t, nil, Corrupt("only %d bytes", len(data))
	}
	body, tail := data[:len(data)-Size], data[len(data)-Size:]
	if string(tail[atMagic:atChecksum]) != magic {
		return t, nil, Corrupt("no filter trailer at the end")
	}
	if crc32.Checksum(data[:len(body)+atChecksum], castagnoli) != binary.LittleEndian.Uint32(tail[atChecksum:]) {
		return t, nil, Corrupt("checksum mismatch")
	}
	if tail[atVersion] != version || int(tail[atKind]) >= len(kindNames) || tail[atHash] > 1 {
		return t, nil, fmt.Errorf("%w: version %d, kind %d, hash %d; upgrade Tamis to read it",
			ErrNewerFormat, tail[atVersion], tail[atKind], tail[atHash])
	}
	return Trailer{
		Kind: Kind(tail[atKind]),
		Hash: HashID{Keyed: tail[atHash] == 1, Check: binary.LittleEndian.Uint32(tail[atCheck:])},
		Salt: binary.LittleEndian.Uint64(tail[atSalt:]),
	}, body, nil
}

// Open is Parse for a caller that reads only the kinds from first to last,
// and will hash keys with the given function.
func Open(data []byte, hash HashID, first, last Kind) (t Trailer, body []byte, err error) {
	t, body, err = Parse(data)
	switch {
	case err != nil:
	case t.Kind < first || t.Kind > last:
		err = fmt.Errorf("%w: this is a %v encoding; load it with the package that wrote it", ErrWrongKind, t.Kind)
	case t.Hash == hash:
	case !t.Hash.Keyed:
		err = fmt.Errorf("%w: it was built without a secret; load it without one", ErrWrongHasher)
	case !hash.Keyed:
		err = fmt.Errorf("%w: it was built with keyed hashing; give its secret", ErrWrongHasher)
	default:
		err = fmt.Errorf("%w: it was built with another secret; give that one", ErrWrongHasher)
	}
	return t, body, err
}

// Corrupt returns an ErrCorrupt that gives a reason.
func Corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...))
}
