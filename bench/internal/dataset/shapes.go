package dataset

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"
)

// Shape is a kind of keys, with the ranges that a program would ask of them.
type Shape struct {
	Name, About string
	key         func(r *rand.Rand, i int64) []byte
	// query returns a range, which may turn out to hold a key.
	query func(r *rand.Rand, stored *Listed) (lower, upper []byte)
}

// Shapes go from those that suit a range filter to those that defeat it.
var Shapes = []Shape{
	{"integers", "random 64-bit integers, in spans of up to 1,024", anyInteger, func(r *rand.Rand, _ *Listed) (lower, upper []byte) {
		return integers(r.Uint64(), 1+r.Uint64N(1024))
	}},
	{"digests", "object/ and a hexadecimal digest, by prefixes of 8 to 12 digits", anyDigest, func(r *rand.Rand, _ *Listed) (lower, upper []byte) {
		return startingWith(anyDigest(r, 0)[:len("object/")+8+r.IntN(5)])
	}},
	series("sensors", "sensor/ID/ and a binary time, ten minutes apart, by the second", func(t time.Time) []byte { return integer(uint64(t.UnixNano())) }),
	// Without the milliseconds, a window of one second would hold a single possible key.
	series("text-times", "the same with times in RFC 3339, to the millisecond", func(t time.Time) []byte {
		return t.UTC().AppendFormat(nil, "2006-01-02T15:04:05.000Z")
	}),
	{"text-numbers", "order/ and up to 12 decimal digits, by all digits but the last", anyOrder, func(r *rand.Rand, _ *Listed) (lower, upper []byte) {
		key := anyOrder(r, 0)
		return startingWith(key[:len(key)-1])
	}},
	{"words", "made-up words, by the completions of an absent one", anyWord, func(r *rand.Rand, _ *Listed) (lower, upper []byte) {
		return startingWith(anyWord(r, 0))
	}},
	{"beside-keys", "random integers, by the 16 that follow a stored one", anyInteger, func(r *rand.Rand, stored *Listed) (lower, upper []byte) {
		return integers(binary.BigEndian.Uint64(stored.Present(nil, r.Int64N(stored.Len())))+1, 16)
	}},
}

func integer(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func integers(first, count uint64) (lower, upper []byte) {
	return integer(first), integer(first + count)
}

func anyInteger(r *rand.Rand, _ int64) []byte { return integer(r.Uint64()) }

func anyOrder(r *rand.Rand, _ int64) []byte { return fmt.Appendf(nil, "order/%d", r.Int64N(1e12)) }

func anyDigest(r *rand.Rand, _ int64) []byte {
	return fmt.Appendf(nil, "object/%016x%016x%016x%016x", r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64())
}

// anyWord has 4 to 11 letters, consonants and vowels in turn. The earlier letters of each are the commoner.
func anyWord(r *rand.Rand, _ int64) []byte {
	word := make([]byte, 4+r.IntN(8))
	for i := range word {
		letters := [2]string{"tnsrldcmphgbfvwkzjxq", "eaiouy"}[i%2]
		word[i] = letters[int(r.Float64()*r.Float64()*float64(len(letters)))]
	}
	return word
}

// series gives each sensor 1,000 readings, one somewhere in every ten minutes.
func series(name, about string, spell func(time.Time) []byte) Shape {
	const readings, gap = 1000, 10 * time.Minute
	start := time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)
	// The number of a reading gives its sensor and its ten minutes.
	keyAt := func(reading int64, offset time.Duration) []byte {
		return fmt.Appendf(nil, "sensor/%05d/%s", reading/readings, spell(start.Add(time.Duration(reading%readings)*gap+offset)))
	}
	return Shape{name, about,
		func(r *rand.Rand, i int64) []byte { return keyAt(i, time.Duration(r.Int64N(int64(gap)))) },
		func(r *rand.Rand, stored *Listed) (lower, upper []byte) {
			reading, second := r.Int64N(stored.Len()), time.Duration(r.Int64N(int64(gap))).Truncate(time.Second)
			return keyAt(reading, second), keyAt(reading, second+time.Second)
		}}
}

// startingWith returns the range of the keys with a prefix. It has no upper bound
// if the prefix is all 0xff.
func startingWith(prefix []byte) (lower, upper []byte) {
	for upper = append(upper, prefix...); len(upper) > 0; upper = upper[:len(upper)-1] {
		if upper[len(upper)-1]++; upper[len(upper)-1] != 0 {
			return prefix, upper
		}
	}
	return prefix, nil
}
