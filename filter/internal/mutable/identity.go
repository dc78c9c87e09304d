// Package mutable holds what the mutable filters and sketches under package
// filter have in common: salt and hash, encoding, limits and packed storage.
package mutable

import (
	"encoding/binary"
	"fmt"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

// Identity decides where a key goes. Only filters that share it can merge.
type Identity struct {
	seed   uint64
	Salt   uint64
	Hasher filter.Hasher
}

// NewIdentity returns the Identity for a salt and a hasher.
func NewIdentity(salt uint64, h filter.Hasher) Identity {
	return Identity{seed: mix.Seed(salt), Salt: salt, Hasher: h}
}

// Mix combines a key's hash with the salt.
func (id *Identity) Mix(hash uint64) uint64 { return mix.Salted(hash, id.seed) }

// CheckMerge returns filter.ErrInvalid unless the identities are equal and
// the caller found the shapes to be the same.
func (id *Identity) CheckMerge(other *Identity, sameShape bool) error {
	var what string
	switch {
	case id.Hasher != other.Hasher:
		what = "hashers"
	case id.Salt != other.Salt:
		what = "salts"
	case !sameShape:
		what = "sizes"
	default:
		return nil
	}
	return Invalid("cannot merge across different %s; make both from the same options", what)
}

// Seal completes the encoding whose payload is dst[start:].
func (id *Identity) Seal(dst []byte, start int, kind envelope.Kind, params ...uint64) []byte {
	for _, p := range params {
		dst = binary.LittleEndian.AppendUint64(dst, p)
	}
	return envelope.Trailer{Kind: kind, Hash: envelope.Identify(id.Hasher), Salt: id.Salt}.Append(dst, start)
}

// Open undoes Seal. The payload aliases data.
func Open(data []byte, h filter.Hasher, kind envelope.Kind, params ...*uint64) (Identity, []byte, error) {
	t, body, err := envelope.Open(data, envelope.Identify(h), kind, kind)
	if err != nil {
		return Identity{}, nil, err
	}
	size := len(body) - 8*len(params)
	if size < 0 {
		return Identity{}, nil, Impossible(kind)
	}
	for i, p := range params {
		*p = binary.LittleEndian.Uint64(body[size+8*i:])
	}
	return NewIdentity(t.Salt, h), body[:size], nil
}

// Impossible is the error for an encoding that passes its checksum, but that
// no filter could have written.
func Impossible(kind envelope.Kind) error {
	return envelope.Corrupt("impossible layout for kind %v", kind)
}

// Invalid returns a filter.ErrInvalid that gives a reason.
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", filter.ErrInvalid, fmt.Sprintf(format, args...))
}

// ErrZero is the error for encoding a value that no constructor made.
var ErrZero = Invalid("the zero value has no encoding; make one with New or Load")
