package mutable

import "math"

const (
	// MaxBytes bounds the memory of one filter: 64 GiB, or 256 MiB where an int
	// has 32 bits and could not count the bits of more.
	MaxBytes = min(1<<36, math.MaxInt/8)
	// MinRate is the lowest rate on offer. The keys' 64-bit hashes collide more
	// often than much lower ones would allow.
	MinRate     = 1e-15
	defaultRate = 0.01
)

// Target checks the two options that every mutable filter has, and returns the
// rate with its default applied.
func Target(capacity int64, rate float64) (float64, error) {
	if rate == 0 {
		rate = defaultRate
	}
	switch {
	case capacity < 1:
		return 0, Invalid("capacity %d; give the number of keys to expect, at least 1", capacity)
	case !(rate >= MinRate && rate < 1):
		return 0, Invalid("false-positive rate %v; choose from %v to below 1, such as 0.01", rate, MinRate)
	}
	return rate, nil
}

// CheckBytes refuses a filter that is larger than MaxBytes.
func CheckBytes(bytes float64) error {
	if bytes <= MaxBytes {
		return nil
	}
	return Invalid("that takes %.3g bytes, and the limit is %d; ask for fewer keys or less accuracy", bytes, MaxBytes)
}
