package catalog

import (
	"fmt"
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/countmin"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/internal/envelope"
)

// Load returns the filter in data, whatever its kind. It may refer to data. The
// errors are those of filter.Load; a sketch is filter.ErrWrongKind.
func Load(data []byte, h filter.Hasher) (Filter, error) {
	t, _, err := envelope.Parse(data)
	if err != nil {
		return nil, err
	}
	if t.Kind == envelope.None {
		return loader(filter.Load)(data, h)
	}
	kind, err := lookUp(t.Kind.String())
	if err != nil {
		return nil, fmt.Errorf("%w: this is a %v sketch, which counts keys and cannot test for one", filter.ErrWrongKind, t.Kind)
	}
	return kind.load(data, h)
}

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

// Info describes an encoding.
type Info struct {
	Kind  string `json:"kind"`
	Bytes int    `json:"bytes"`
	// Keys is an estimate for classic, scalable and hll, and the sum of all
	// counts for countmin.
	Keys      int64  `json:"keys"`
	Estimated bool   `json:"keys_estimated"`
	Keyed     bool   `json:"keyed"`
	Salt      uint64 `json:"salt,string"`
	// A sketch has neither Rate nor Fill.
	Sketch bool    `json:"sketch"`
	Rate   float64 `json:"predicted_rate"`
	Fill   float64 `json:"fill"`
}

// Describe verifies the encoding of any filter or sketch and says what it
// holds. It needs no secret.
func Describe(data []byte) (Info, error) {
	t, body, err := envelope.Parse(data)
	if err != nil {
		return Info{}, err
	}
	info := Info{Kind: t.Kind.String(), Bytes: len(data), Keyed: t.Hash.Keyed, Salt: t.Salt}
	if t.Hash.Keyed {
		// No key is hashed here, so a copy that claims to be unkeyed will do.
		t.Hash = envelope.HashID{}
		data = t.Append(slices.Clip(body), 0)
	}
	info.Estimated = t.Kind == envelope.Classic || t.Kind == envelope.Scalable || t.Kind == envelope.HLL

	switch t.Kind {
	case envelope.HLL:
		s, err := hll.Load(data, filter.Hasher{})
		if err != nil {
			return Info{}, err
		}
		info.Sketch, info.Keys = true, s.Estimate()
	case envelope.CountMin:
		s, err := countmin.Load(data, filter.Hasher{})
		if err != nil {
			return Info{}, err
		}
		info.Sketch, info.Keys = true, int64(min(s.Total(), math.MaxInt64))
	default:
		f, err := Load(data, filter.Hasher{})
		if err != nil {
			return Info{}, err
		}
		info.Rate, info.Fill = f.Rate(), f.Fill()
		switch f := f.(type) {
		case *filter.Filter:
			info.Keys = int64(f.Len())
		case interface{ Len() int64 }:
			info.Keys = f.Len()
		}
	}
	return info, nil
}
