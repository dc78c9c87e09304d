package scale

import (
	"slices"

	"github.com/tamisdb/tamis/filter"
)

// The settings of the reference workload.
const (
	keyBytes, valueBytes = 16, 100
	memtableBytes        = 4 << 20
	cacheBytes           = 32 << 20
	blockBytes           = 4 << 10
	bitsPerKey           = 10
)

// What the formats make of that workload. These are all that the model takes from
// outside, and none is tuned to a result.
const (
	putBytes = keyBytes + valueBytes
	// An entry has a tag and two lengths, in a log and in a block before compression.
	entryBytes = putBytes + 3
	// The measured store of 5 million keys takes 356 MiB.
	tableBytesPerKey = 356 * (1 << 20) / 5e6
	// A test compares this with a real memtable.
	keysPerMemtable = 25_300
	// An index has a four-byte offset and an eight-byte separator for each block.
	indexBytesPerBlock = 12
)

// readsPerFalsePositive counts a read for the index partition and one for the data
// block, unless they are cached. The cache keeps the index by preference.
func readsPerFalsePositive(keys int64) float64 {
	data := float64(keys) * entryBytes
	index := data / blockBytes * indexBytesPerBlock
	cachedIndex := min(index, cacheBytes)
	cachedData := min(data, cacheBytes-cachedIndex)
	return (1 - cachedIndex/index) + (1 - cachedData/data)
}

// Kinds are the kinds of filter that a Store has figures for.
var Kinds = []filter.Kind{filter.KindBloom, filter.KindRibbon}

// Figures describe a store that holds some keys.
type Figures struct {
	// WriteAmplification is the bytes written to logs and tables over those that were put.
	WriteAmplification float64
	Tables, Runs       int
	MostRuns           int // at any time
	FilterBytes        float64
	ReadsPerMiss       float64
	// ReadsPerMissLoading is the mean over the time of the load.
	ReadsPerMissLoading float64
}

// Figures returns the figures that the store has with one of Kinds.
func (s *Store) Figures(kind filter.Kind) Figures {
	f, keys := s.filters[slices.Index(Kinds, kind)], float64(s.keys)
	f.plan()
	figures := Figures{
		WriteAmplification:  (keys*entryBytes + (float64(s.written)+f.rewritten)*tableBytesPerKey) / (keys * putBytes),
		Runs:                len(s.runs),
		MostRuns:            s.mostRuns,
		FilterBytes:         f.bytes(),
		ReadsPerMiss:        f.falsePositives() * readsPerFalsePositive(s.keys),
		ReadsPerMissLoading: f.loadingSum / float64(s.samples),
	}
	for _, r := range s.runs {
		figures.Tables += len(r.tables)
	}
	return figures
}
