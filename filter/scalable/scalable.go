// Package scalable is a Bloom filter for when the number of keys is unknown. It
// grows by adding stages, and keeps its false-positive rate however far it
// grows. The scheme is that of Almeida, Baquero, Preguiça and Hutchison.
package scalable

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/classic"
	"github.com/tamisdb/tamis/filter/internal/envelope"
	"github.com/tamisdb/tamis/filter/internal/mutable"
)

const (
	// Each stage has twice the capacity of the one before and this fraction of
	// its rate, so the rates are a geometric series that sums to Options.Rate.
	tightening = 0.85
	// The rate of a smaller stage would depend too much on luck.
	minCapacity = 1024
	// By this stage a filter has long passed mutable.MaxBytes.
	maxStages = 32
	// The last stage still has a rate that package classic accepts.
	minRate = 1e-11
)

// Options describe a filter.
type Options struct {
	// Capacity is the number of keys in the first stage, raised to at least
	// 1024. The better the guess, the fewer stages a query visits.
	Capacity int64
	// Rate bounds the false-positive rate at any size. It must be at least
	// 1e-11. Zero means 0.01.
	Rate float64
	// Salt and Hasher are as in filter.Options.
	Salt   uint64
	Hasher filter.Hasher
}

// Size returns the bytes of memory that New would take, or the error of New.
func (o Options) Size() (int, error) {
	f, err := o.withoutStages()
	if err != nil {
		return 0, err
	}
	return f.stageOptions(0).Size()
}

func (o Options) withoutStages() (*Filter, error) {
	rate, err := mutable.Target(o.Capacity, o.Rate)
	if err != nil {
		return nil, err
	}
	if rate < minRate {
		return nil, mutable.Invalid("false-positive rate %v; choose at least %v", rate, minRate)
	}
	return &Filter{capacity: max(o.Capacity, minCapacity), rate: rate, id: mutable.NewIdentity(o.Salt, o.Hasher)}, nil
}

// Filter is a scalable Bloom filter, made by New or Load. Queries may run
// concurrently with one another, but not with a change.
type Filter struct {
	stages   []*classic.Filter // all but the last are full; they get hashes, never keys
	keys     int64
	capacity int64 // of the first stage
	rate     float64
	id       mutable.Identity
}

// New returns an empty filter, or filter.ErrInvalid.
func New(opts Options) (*Filter, error) {
	f, err := opts.withoutStages()
	if err != nil {
		return nil, err
	}
	if err := f.grow(); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *Filter) stageOptions(i int) classic.Options {
	rate := f.rate * (1 - tightening)
	for range i {
		rate *= tightening
	}
	return classic.Options{Capacity: f.capacity << i, Rate: rate, Salt: f.id.Mix(uint64(i))}
}

func (f *Filter) grow() error {
	stage, err := classic.New(f.stageOptions(len(f.stages)))
	if err == nil {
		f.stages = append(f.stages, stage)
	}
	return err
}

// room returns the capacity of all stages together.
func (f *Filter) room() int64 { return f.capacity<<len(f.stages) - f.capacity }

// Add adds key. It returns filter.ErrFull only if the next stage would be
// larger than a filter can be.
func (f *Filter) Add(key []byte) error { return f.AddHash(f.id.Hasher.Sum64(key)) }

// AddHash is Add for the key whose Hasher.Sum64 is h.
func (f *Filter) AddHash(h uint64) error {
	_, err := f.TestAndAddHash(h)
	return err
}

// TestAndAdd adds key, and reports what MayContain would have said before.
// The error is that of Add.
func (f *Filter) TestAndAdd(key []byte) (bool, error) {
	return f.TestAndAddHash(f.id.Hasher.Sum64(key))
}

// TestAndAddHash is TestAndAdd for the key whose Hasher.Sum64 is h.
func (f *Filter) TestAndAddHash(h uint64) (bool, error) {
	// What passes now passes for good, so repeats need not use up capacity.
	if f.MayContainHash(h) {
		return true, nil
	}
	if f.keys == f.room() && f.grow() != nil {
		return false, fmt.Errorf("%w: cannot grow past %d keys; start another filter", filter.ErrFull, f.keys)
	}
	f.stages[len(f.stages)-1].AddHash(h)
	f.keys++
	return false, nil
}

// MayContain reports whether key may be in the filter. False is certain; true
// needs an exact check.
func (f *Filter) MayContain(key []byte) bool { return f.MayContainHash(f.id.Hasher.Sum64(key)) }

// MayContainHash is MayContain for the key whose Hasher.Sum64 is h.
func (f *Filter) MayContainHash(h uint64) bool {
	for _, stage := range slices.Backward(f.stages) {
		if stage.MayContainHash(h) {
			return true
		}
	}
	return false
}

// Clear forgets every key. The filter shrinks to its first stage.
func (f *Filter) Clear() {
	f.stages, f.keys = slices.Delete(f.stages, 1, len(f.stages)), 0
	f.stages[0].Clear()
}

// Clone returns a copy of the filter that shares no memory with it.
func (f *Filter) Clone() *Filter {
	c := *f
	c.stages = make([]*classic.Filter, len(f.stages))
	for i, stage := range f.stages {
		c.stages[i] = stage.Clone()
	}
	return &c
}

// Len returns the number of distinct keys, less those that were false
// positives when they were added.
func (f *Filter) Len() int64 { return f.keys }

// Size returns the bytes of memory that the stages take.
func (f *Filter) Size() (bytes int) {
	for _, stage := range f.stages {
		bytes += stage.Size()
	}
	return bytes
}

// Fill returns the share of the present capacity that is used.
func (f *Filter) Fill() float64 { return float64(f.keys) / float64(f.room()) }

// Rate returns the predicted share of absent keys that pass the filter now. It
// reads the whole filter.
func (f *Filter) Rate() (rate float64) {
	for _, stage := range f.stages {
		rate += (1 - rate) * stage.Rate()
	}
	return rate
}

// AppendBinary appends the encoding of the filter.
// It fails only for the zero value, with filter.ErrInvalid.
func (f *Filter) AppendBinary(dst []byte) ([]byte, error) {
	if f.stages == nil {
		return dst, mutable.ErrZero
	}
	start := len(dst)
	for _, stage := range f.stages {
		at := len(dst)
		dst, _ = stage.AppendBinary(binary.LittleEndian.AppendUint64(dst, 0))
		binary.LittleEndian.PutUint64(dst[at:], uint64(len(dst)-at-8))
	}
	return f.id.Seal(dst, start, envelope.Scalable, uint64(f.capacity), math.Float64bits(f.rate), uint64(f.keys)), nil
}

// Load decodes a filter and keeps no reference to data. Its errors are those
// of filter.Load.
func Load(data []byte, h filter.Hasher) (*Filter, error) {
	var capacity, rate, keys uint64
	id, payload, err := mutable.Open(data, h, envelope.Scalable, &capacity, &rate, &keys)
	if err != nil {
		return nil, err
	}
	f := &Filter{keys: int64(keys), capacity: int64(capacity), rate: math.Float64frombits(rate), id: id}
	if f.capacity < minCapacity || !(f.rate >= minRate && f.rate < 1) ||
		!f.loadStages(payload) || f.keys < 0 || f.keys > f.room() {
		return nil, mutable.Impossible(envelope.Scalable)
	}
	return f, nil
}

func (f *Filter) loadStages(payload []byte) bool {
	for len(payload) > 8 && len(f.stages) < maxStages {
		size, rest := binary.LittleEndian.Uint64(payload), payload[8:]
		if size > uint64(len(rest)) {
			return false
		}
		// A stage has over a bit per key. Insisting on that keeps a small file
		// from asking for a vast next stage.
		stage, err := classic.Load(rest[:size], filter.Hasher{})
		if err != nil || int64(stage.Size())*8>>len(f.stages) < f.capacity {
			return false
		}
		f.stages, payload = append(f.stages, stage), rest[size:]
	}
	return len(payload) == 0 && len(f.stages) > 0
}
