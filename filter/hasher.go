package filter

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
	"github.com/dchest/siphash"
)

// Hasher reduces a key to the 64 bits that filters work with. The zero value
// is xxHash64. Hashers are comparable.
type Hasher struct {
	k0, k1 uint64
	keyed  bool
}

// KeyedHasher returns SipHash-2-4 under a secret, which should come from
// crypto/rand. Without the secret, nobody can compute keys that pass a filter.
func KeyedHasher(secret [16]byte) Hasher {
	return Hasher{
		k0:    binary.LittleEndian.Uint64(secret[:8]),
		k1:    binary.LittleEndian.Uint64(secret[8:]),
		keyed: true,
	}
}

// Sum64 returns the hash of key, for the methods whose names end in Hash.
func (h Hasher) Sum64(key []byte) uint64 {
	if h.keyed {
		return siphash.Hash(h.k0, h.k1, noEscape(key))
	}
	return xxhash.Sum64(key)
}

// Keyed reports whether h came from KeyedHasher.
func (h Hasher) Keyed() bool { return h.keyed }

// String names the hash function. It keeps the secret out of logged options.
func (h Hasher) String() string {
	if h.keyed {
		return "siphash-2-4"
	}
	return "xxhash64"
}

// GoString is String, for the %#v verb.
func (h Hasher) GoString() string { return h.String() }
