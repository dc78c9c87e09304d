// Package catalog builds, sizes and loads every kind of filter by name, for
// the commands that treat them all alike.
package catalog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/counting"
	"github.com/tamisdb/tamis/filter/cuckoo"
	"github.com/tamisdb/tamis/filter/quotient"
	"github.com/tamisdb/tamis/filter/scalable"
)

// minRate is the lowest rate that the mutable kinds accept.
const minRate = 1e-15

// Spec says what to build. At most one of Rate and BitsPerKey may be set;
// neither means a rate of 1%.
type Spec struct {
	Kind       string
	Rate       float64
	BitsPerKey float64
	Salt       uint64
	Hasher     filter.Hasher
}

// Kind is one entry of the catalog.
type Kind struct {
	Name    string
	Summary string // what it is good for, in a few words

	fixed bool // one of the kinds of package filter
	size  func(keys int64, s Spec) (int64, error)
	build func(hashes []uint64, s Spec) ([]byte, error)
}

var kinds = []Kind{
	immutableKind(filter.KindBloom, "fixed set; fastest"),
	immutableKind(filter.KindRibbon, "fixed set; smallest"),
	immutableKind(filter.KindFuse, "fixed set; small and fast"),
	mutableKind("classic", "adds, also concurrent; union",
		classic.New, neverFull((*classic.Filter).AddHash),
		func(n int64, s Spec) classic.Options {
			return classic.Options{Capacity: n, Rate: s.Rate, Salt: s.Salt, Hasher: s.Hasher}
		}),
	mutableKind("counting", "adds, deletes, merges",
		counting.New, neverFull((*counting.Filter).AddHash),
		func(n int64, s Spec) counting.Options {
			return counting.Options{Capacity: n, Rate: s.Rate, Salt: s.Salt, Hasher: s.Hasher}
		}),
	mutableKind("scalable", "adds without limit",
		scalable.New, (*scalable.Filter).AddHash,
		func(n int64, s Spec) scalable.Options {
			return scalable.Options{Capacity: n, Rate: s.Rate, Salt: s.Salt, Hasher: s.Hasher}
		}),
	mutableKind("cuckoo", "adds, deletes; fixed capacity",
		cuckoo.New, (*cuckoo.Filter).AddHash,
		func(n int64, s Spec) cuckoo.Options {
			return cuckoo.Options{Capacity: n, Rate: s.Rate, Salt: s.Salt, Hasher: s.Hasher}
		}),
	mutableKind("quotient", "adds, deletes, merges, grows",
		quotient.New, (*quotient.Filter).AddHash,
		func(n int64, s Spec) quotient.Options {
			return quotient.Options{Capacity: n, Rate: s.Rate, Salt: s.Salt, Hasher: s.Hasher}
		}),
}

// Kinds lists the filters that Build can make.
func Kinds() []Kind { return slices.Clone(kinds) }

// Names lists the names of Kinds.
func Names() []string {
	names := make([]string, len(kinds))
	for i, k := range kinds {
		names[i] = k.Name
	}
	return names
}

func lookUp(name string) (Kind, error) {
	if i := slices.Index(Names(), name); i >= 0 {
		return kinds[i], nil
	}
	return Kind{}, invalid("no kind %q; choose one of %s", name, strings.Join(Names(), ", "))
}

// resolve checks a Spec, and applies its default.
func (s *Spec) resolve() (Kind, error) {
	switch {
	case s.Rate != 0 && s.BitsPerKey != 0:
		return Kind{}, invalid("both a rate and bits per key are given; choose one")
	case !(s.BitsPerKey >= 0):
		return Kind{}, invalid("%v bits per key; choose a positive number, such as 10", s.BitsPerKey)
	case s.Rate == 0 && s.BitsPerKey == 0:
		s.Rate = 0.01
	}
	return lookUp(s.Kind)
}

// Check refuses a Spec that suits no number of keys, so that a mistake need
// not wait for the keys to be read.
func Check(s Spec) error {
	kind, err := s.resolve()
	// The bits that the other kinds can take depend on the number of keys.
	if err == nil && (kind.fixed || s.BitsPerKey == 0) {
		_, err = kind.size(1, s)
	}
	return err
}

// Size returns the bytes of memory that a filter of that many keys takes,
// without building it. For ribbon and fuse it errs on the high side.
func Size(s Spec, keys int64) (int64, error) {
	kind, err := s.resolve()
	if err != nil {
		return 0, err
	}
	if keys < 1 {
		return 0, invalid("%d keys; give the number of keys to expect, at least 1", keys)
	}
	return kind.size(keys, s)
}

// Build returns the encoding of a filter of the keys whose s.Hasher.Sum64 are
// hashes. They should be distinct: see Distinct.
func Build(s Spec, hashes []uint64) ([]byte, error) {
	kind, err := s.resolve()
	if err != nil {
		return nil, err
	}
	return kind.build(hashes, s)
}

// Distinct sorts hashes in place, and returns them without repeats.
func Distinct(hashes []uint64) []uint64 {
	slices.Sort(hashes)
	return slices.Compact(hashes)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", filter.ErrInvalid, fmt.Sprintf(format, args...))
}
