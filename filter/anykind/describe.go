package anykind

import (
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/countmin"
	"github.com/tamisdb/tamis/filter/hll"
	"github.com/tamisdb/tamis/filter/internal/envelope"
)

// Info describes an encoding. Later releases may add fields.
type Info struct {
	// Kind is a filter.Kind's name, or the name of the package that wrote the
	// encoding, such as "cuckoo".
	Kind string
	// Keys is the number of keys, and for countmin the sum of all counts.
	Keys int64
	// Estimated is set for the kinds that can only estimate Keys.
	Estimated bool
	// Keyed is set if loading takes the secret of a filter.KeyedHasher.
	Keyed bool
	Salt  uint64
	// Sketch is set for hll and countmin, which have neither Rate nor Fill.
	Sketch bool
	// Rate is the predicted share of absent keys that pass. A range filter has no
	// such prediction, and leaves Rate and Fill zero.
	Rate float64
	// Fill is the share of the filter's bits or slots that are in use.
	Fill float64
}

// Describe verifies the encoding of any filter or sketch and says what it
// holds. It needs no secret. The errors are filter.ErrCorrupt and
// filter.ErrNewerFormat.
func Describe(data []byte) (Info, error) {
	t, body, err := envelope.Parse(data)
	if err != nil {
		return Info{}, err
	}
	info := Info{Kind: t.Kind.String(), Keyed: t.Hash.Keyed, Salt: t.Salt}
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
		if f, ok := f.(hashed); ok {
			info.Rate, info.Fill = f.Rate(), f.Fill()
		}
		switch f := f.(type) {
		case interface{ Len() int }:
			info.Keys = int64(f.Len())
		case interface{ Len() int64 }:
			info.Keys = f.Len()
		}
	}
	return info, nil
}

// A hashed filter has one rate for all absent keys.
type hashed interface {
	Rate() float64
	Fill() float64
}
