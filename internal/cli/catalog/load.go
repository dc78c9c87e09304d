package catalog

import (
	"fmt"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/anykind"
)

// Filter is what every kind can do once it is loaded.
type Filter = anykind.Filter

// Hashed is what the filters that Build makes can do besides.
type Hashed interface {
	Filter
	MayContainHash(h uint64) bool
	Rate() float64
	Fill() float64
}

// LoadHashed is Load for what Build returned.
func LoadHashed(data []byte, h filter.Hasher) (Hashed, error) {
	f, err := Load(data, h)
	if err != nil {
		return nil, err
	}
	if f, ok := f.(Hashed); ok {
		return f, nil
	}
	return nil, fmt.Errorf("%w: a %T does not work by hashes", filter.ErrWrongKind, f)
}

// Load returns the filter in data, whatever its kind, as anykind.Load does.
func Load(data []byte, h filter.Hasher) (Filter, error) { return anykind.Load(data, h) }

// AppendMayContain appends f.MayContain(key) for each key, as a batch if the
// kind has that.
func AppendMayContain(dst []bool, f Filter, keys [][]byte) []bool {
	if f, ok := f.(*filter.Filter); ok {
		return f.AppendMayContain(dst, keys)
	}
	for _, key := range keys {
		dst = append(dst, f.MayContain(key))
	}
	return dst
}

// Info is an anykind.Info with the size of the file, as the commands print it.
type Info struct {
	Kind      string  `json:"kind"`
	Bytes     int     `json:"bytes"`
	Keys      int64   `json:"keys"`
	Estimated bool    `json:"keys_estimated"`
	Keyed     bool    `json:"keyed"`
	Salt      uint64  `json:"salt,string"`
	Sketch    bool    `json:"sketch"`
	Rate      float64 `json:"predicted_rate"`
	Fill      float64 `json:"fill"`
}

// Describe verifies the encoding of any filter or sketch and says what it
// holds. It needs no secret.
func Describe(data []byte) (Info, error) {
	d, err := anykind.Describe(data)
	if err != nil {
		return Info{}, err
	}
	return Info{
		Kind: d.Kind, Bytes: len(data), Keys: d.Keys, Estimated: d.Estimated, Keyed: d.Keyed, Salt: d.Salt,
		Sketch: d.Sketch, Rate: d.Rate, Fill: d.Fill,
	}, nil
}
