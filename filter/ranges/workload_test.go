package ranges_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"sort"
	"strconv"
	"time"

	"github.com/tamisdb/tamis/filter/ranges"
)

// A workload is a kind of keys, and of ranges that someone would ask of them.
type workload struct {
	name  string
	limit float64 // of empty ranges that pass, at 12 bits per key and 100,000 keys
	key   func(r *rand.Rand, i int) []byte
	query func(r *rand.Rand, keys [][]byte) (lower, upper []byte)
}

const (
	epoch    = 1_700_000_000 // of the first reading, in seconds
	interval = 600           // between the readings of a sensor
)

var workloads = []workload{
	{"integers", 0.0016, randomInteger, func(r *rand.Rand, _ [][]byte) (lower, upper []byte) {
		at := r.Uint64N(1<<64 - 1024)
		return bigEndian(nil, at), bigEndian(nil, at+1+r.Uint64N(1024))
	}},
	{"digests", 0.0016, func(r *rand.Rand, _ int) []byte { return digest(r) },
		func(r *rand.Rand, _ [][]byte) (lower, upper []byte) {
			return withPrefix(digest(r)[:len("object/")+8+r.IntN(5)])
		}},
	sensors("sensors/seconds", 0.0016, 1000, paddedID, seconds),
	sensors("sensors/nanoseconds", 0.0016, 1000, paddedID, nanoseconds),
	sensors("sensors/long series", 0.0016, 20_000, paddedID, nanoseconds),
	sensors("sensors/short series", 0.0016, 100, paddedID, milliseconds),
	sensors("sensors/unpadded IDs", 0.003, 300, strconv.Itoa, nanoseconds),
	sensors("sensors/unpadded IDs, short series", 0.005, 100, strconv.Itoa, nanoseconds),
	sensors("sensors/random IDs", 0.003, 300, randomID, nanoseconds),
	sensors("text/RFC 3339", 0.005, 1000, paddedID, func(key []byte, t time.Time) []byte {
		return t.UTC().AppendFormat(key, time.RFC3339)
	}),
	sensors("text/milliseconds", 0.005, 1000, paddedID, func(key []byte, t time.Time) []byte {
		return strconv.AppendInt(key, t.UnixMilli(), 10)
	}),
	{"text/numbers", 0.005, func(r *rand.Rand, _ int) []byte { return order(r.Int64N(1e12)) },
		func(r *rand.Rand, _ [][]byte) (lower, upper []byte) { return withPrefix(order(r.Int64N(1e12) / 10)) }},
	{"words", 0.06, func(r *rand.Rand, _ int) []byte { return word(r) },
		func(r *rand.Rand, _ [][]byte) (lower, upper []byte) { return withPrefix(word(r)) }},
}

// besideKeys asks for the 16 integers after a stored one. No filter of this
// sort can reject those.
var besideKeys = workload{"beside keys", 1, randomInteger, func(r *rand.Rand, keys [][]byte) (lower, upper []byte) {
	at := binary.BigEndian.Uint64(keys[r.IntN(len(keys))])
	return bigEndian(nil, at+1), bigEndian(nil, at+17)
}}

var bigEndian = binary.BigEndian.AppendUint64

func randomInteger(r *rand.Rand, _ int) []byte { return bigEndian(nil, r.Uint64()) }

func digest(r *rand.Rand) []byte {
	var sum []byte
	for range 4 {
		sum = bigEndian(sum, r.Uint64())
	}
	return hex.AppendEncode([]byte("object/"), sum)
}

func order(n int64) []byte { return strconv.AppendInt([]byte("order/"), n, 10) }

// word joins two to five syllables, of which some are far more common than others.
func word(r *rand.Rand) []byte {
	const consonants, vowels = "tnsrldcmphgbfvwkzjxq", "eaiouy"
	skewed := func(from string) byte { return from[r.IntN(1+r.IntN(len(from)))] }
	var w []byte
	for range 2 + r.IntN(4) {
		if w = append(w, skewed(consonants), skewed(vowels)); r.IntN(4) == 0 {
			w = append(w, skewed(consonants))
		}
	}
	return w
}

func paddedID(id int) string { return fmt.Sprintf("%05d", id) }
func randomID(id int) string { return fmt.Sprintf("%08x", rand.NewPCG(uint64(id), 0).Uint64()>>32) }

func seconds(key []byte, t time.Time) []byte      { return bigEndian(key, uint64(t.Unix())) }
func milliseconds(key []byte, t time.Time) []byte { return bigEndian(key, uint64(t.UnixMilli())) }
func nanoseconds(key []byte, t time.Time) []byte  { return bigEndian(key, uint64(t.UnixNano())) }

// sensors have one reading at a random moment of each interval. A query is one
// second of one sensor, within the time that its readings cover.
func sensors(name string, limit float64, readings int, id func(int) string, spell func([]byte, time.Time) []byte) workload {
	key := func(sensor int, t time.Time) []byte { return spell([]byte("sensor/"+id(sensor)+"/"), t) }
	return workload{name, limit,
		func(r *rand.Rand, i int) []byte {
			return key(i/readings, time.Unix(int64(epoch+i%readings*interval), r.Int64N(interval*1e9)))
		},
		func(r *rand.Rand, keys [][]byte) (lower, upper []byte) {
			sensor, t := r.IntN(len(keys))/readings, time.Unix(int64(epoch+r.IntN(readings*interval)), 0)
			return key(sensor, t), key(sensor, t.Add(time.Second))
		}}
}

// withPrefix returns the range of the keys that start with prefix.
func withPrefix(prefix []byte) (lower, upper []byte) {
	for i, b := range slices.Backward(prefix) {
		if b < 0xff {
			return prefix, append(slices.Clone(prefix[:i]), b+1)
		}
	}
	return prefix, nil
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 15)) }

func sorted(keys [][]byte) [][]byte {
	slices.SortFunc(keys, bytes.Compare)
	return slices.CompactFunc(keys, bytes.Equal)
}

func (w workload) keys(n int) [][]byte {
	r, keys := seeded(1), make([][]byte, n)
	for i := range keys {
		keys[i] = w.key(r, i)
	}
	return sorted(keys)
}

// emptyRanges returns n queries that hold none of the keys.
func (w workload) emptyRanges(keys [][]byte, n int) [][2][]byte {
	r, queries := seeded(2), make([][2][]byte, 0, n)
	for len(queries) < n {
		if lower, upper := w.query(r, keys); !holds(keys, lower, upper) {
			queries = append(queries, [2][]byte{lower, upper})
		}
	}
	return queries
}

// holds is the exact answer.
func holds(keys [][]byte, lower, upper []byte) bool {
	i := sort.Search(len(keys), func(i int) bool { return bytes.Compare(keys[i], lower) >= 0 })
	return i < len(keys) && (upper == nil || bytes.Compare(keys[i], upper) < 0)
}

func passing(f *ranges.Filter, queries [][2][]byte) float64 {
	passed := 0
	for _, q := range queries {
		if f.MayContainRange(q[0], q[1]) {
			passed++
		}
	}
	return float64(passed) / float64(len(queries))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func encode(keys [][]byte, bitsPerKey float64) []byte {
	var b ranges.Builder
	must(0, b.Reset(bitsPerKey))
	for _, key := range keys {
		b.Add(key)
	}
	return must(b.AppendFilter(nil))
}

func build(keys [][]byte, bitsPerKey float64) *ranges.Filter {
	return must(ranges.Load(encode(keys, bitsPerKey)))
}
