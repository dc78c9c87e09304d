package filter

import (
	"fmt"
	"math"

	"github.com/tamisdb/tamis/filter/internal/envelope"
)

// Kind selects the structure of an immutable filter.
type Kind uint8

const (
	// KindBloom is a blocked Bloom filter: the fastest to build and to probe.
	KindBloom Kind = iota
	// KindRibbon is a bumped ribbon filter: the fewest false positives for its size.
	KindRibbon
	// KindFuse is a binary fuse filter, between the two in space and in probe
	// time, and the slowest to build.
	KindFuse
	// KindNone stores nothing and answers "maybe" to every key.
	KindNone
)

// ParseKind returns the Kind whose String is s.
func ParseKind(s string) (Kind, error) {
	for k := KindBloom; k <= KindNone; k++ {
		if s == k.String() {
			return k, nil
		}
	}
	return 0, fmt.Errorf("%w: no kind %q; choose bloom, ribbon, fuse or none", ErrInvalid, s)
}

// String returns "bloom", "ribbon", "fuse" or "none".
func (k Kind) String() string {
	if k > KindNone {
		return fmt.Sprintf("Kind(%d)", uint8(k))
	}
	return envelope.Kind(k).String()
}

// MarshalText returns the kind's name.
func (k Kind) MarshalText() ([]byte, error) {
	if _, err := ParseKind(k.String()); err != nil {
		return nil, err
	}
	return []byte(k.String()), nil
}

// UnmarshalText sets k to the kind of that name.
func (k *Kind) UnmarshalText(text []byte) error {
	parsed, err := ParseKind(string(text))
	if err == nil {
		*k = parsed
	}
	return err
}

// Rate returns the false-positive rate of a large filter of the given kind
// and size. It falls as bitsPerKey grows to MaxBitsPerKey, and is 1 for
// KindNone or for no bits.
func Rate(kind Kind, bitsPerKey float64) float64 {
	if kind >= KindNone || !(bitsPerKey > 0) {
		return 1
	}
	bitsPerKey = min(bitsPerKey, MaxBitsPerKey)
	switch kind {
	case KindRibbon:
		return ribbonCurve(bitsPerKey)
	case KindFuse:
		return fuseCurve(bitsPerKey)
	}
	return bloomCurve(bitsPerKey)
}

// fingerprintRate is the rate of probes that compare this many bits on
// average, each one either of the two nearest whole numbers.
func fingerprintRate(bits float64) float64 {
	whole, fraction := math.Modf(bits)
	return math.Ldexp(1-fraction/2, -int(whole))
}
