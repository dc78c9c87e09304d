package table

import (
	"cmp"
	"fmt"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
)

const (
	minBlockBytes     = 64
	defaultBlockBytes = 4096
	maxBlockBytes     = 4 << 20
	defaultBitsPerKey = 10
)

// Settings are a user's choices for new tables. Zero values mean the defaults.
type Settings struct {
	BlockBytes  int
	Compression uint8 // an sstable.Compression
	FilterKind  filter.Kind
	BitsPerKey  float64
	Prefix      PrefixRule
	RangeBits   float64 // per key; 0 is no range filter
}

// Options checks the settings and fills in the defaults.
func (s Settings) Options() (WriterOptions, error) {
	codecs := [...]Codec{Snappy, Raw}
	blockBytes, bits := cmp.Or(s.BlockBytes, defaultBlockBytes), cmp.Or(s.BitsPerKey, defaultBitsPerKey)
	var problem string
	switch {
	case blockBytes < minBlockBytes || blockBytes > maxBlockBytes:
		problem = fmt.Sprintf("BlockBytes is %d; it must be between %d and %d", blockBytes, minBlockBytes, maxBlockBytes)
	case int(s.Compression) >= len(codecs):
		problem = fmt.Sprintf("unknown Compression %d", s.Compression)
	case s.FilterKind > filter.KindNone:
		problem = fmt.Sprintf("unknown filter Kind %d", s.FilterKind)
	case !(bits >= filter.MinBitsPerKey && bits <= filter.MaxBitsPerKey):
		problem = fmt.Sprintf("BitsPerKey is %v; it must be between %d and %d", bits, filter.MinBitsPerKey, filter.MaxBitsPerKey)
	case s.RangeBits != 0 && !(s.RangeBits >= filter.MinBitsPerKey && s.RangeBits <= filter.MaxBitsPerKey):
		problem = fmt.Sprintf("RangeBitsPerKey is %v; it must be 0, or between %d and %d", s.RangeBits, filter.MinBitsPerKey, filter.MaxBitsPerKey)
	default:
		return WriterOptions{
			BlockBytes: blockBytes, Codec: codecs[s.Compression], Prefix: s.Prefix, RangeBits: s.RangeBits,
			Filter: filter.Options{Kind: s.FilterKind, BitsPerKey: bits},
		}, s.Prefix.Check()
	}
	return WriterOptions{}, fmt.Errorf("%w: %s", fault.ErrInvalid, problem)
}
