// Package mix derives filter positions from the 64-bit hash of a key. Its
// results are part of the stored formats and must never change.
package mix

import "math/bits"

const golden = 0x9e3779b97f4a7c15

// Seed spreads a salt over 64 bits, so that consecutive salts are unrelated.
// It is one step of SplitMix64.
func Seed(salt uint64) uint64 {
	x := salt + golden
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Salted combines a key's hash with a filter's seed. Hashes that land close
// together under one seed do not under another.
func Salted(hash, seed uint64) uint64 {
	hi, lo := bits.Mul64(hash^seed, golden)
	return hi ^ lo
}

// Next draws 64 further bits from x.
func Next(x uint64) uint64 {
	hi, lo := bits.Mul64(x, 0xd1342543de82ef95)
	return hi ^ lo
}

// Reduce maps x to [0, n) by its high bits, leaving the low ones for other uses.
func Reduce(x, n uint64) uint64 {
	hi, _ := bits.Mul64(x, n)
	return hi
}

// Step advances x to the next of a key's positions. Only the high bits of the
// result are good, which is all that Reduce uses.
func Step(x uint64) uint64 { return x*0xd1342543de82ef95 + 1 }
