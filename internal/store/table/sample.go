package table

import (
	"bytes"
	"math/rand/v2"

	"github.com/tamisdb/tamis/internal/store/block"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// A Pick is an entry that stands for a stretch of its table. Each byte of the
// stretch, in the table or in a value file, had the same chance of being picked.
// So the weights of the picks that are dead estimate the bytes that are, even
// where a few huge values lie among many small ones.
type Pick struct {
	Key    []byte
	Seq    uint64 // as stored
	Weight int64  // the bytes of the stretch
}

const (
	maxPicks = 96 // when there are this many, neighbours are joined
	// With long keys there are fewer picks, so that they keep to about this size.
	sampleBytes = 32 << 10
	minPicks    = 8
)

// A sampler picks from a stream of entries of unknown length.
type sampler struct {
	picks    []Pick
	keyBytes int
	stride   int64   // a stretch ends when it weighs this much
	replace  float64 // the last pick is replaced when its stretch outweighs this
	random   rand.PCG
}

func (s *sampler) reset() { *s = sampler{} }

// chance returns a number in (0, 1].
func (s *sampler) chance() float64 { return float64(s.random.Uint64()>>11+1) / (1 << 53) }

func (s *sampler) add(e *entry.Entry, weight int64) {
	if n := len(s.picks); n == 0 || s.picks[n-1].Weight >= s.stride {
		if n >= maxPicks || (n >= minPicks && s.keyBytes >= sampleBytes) {
			s.halve()
		}
		s.picks, s.replace = append(s.picks, Pick{}), -1
	}
	last := &s.picks[len(s.picks)-1]
	if last.Weight += weight; float64(last.Weight) > s.replace {
		// This leaves each entry picked in proportion to its weight, with a random
		// number for each replacement and not for each entry.
		s.keyBytes += len(e.Key) - len(last.Key)
		last.Key, last.Seq = append(last.Key[:0], e.Key...), e.Seq
		s.replace = float64(last.Weight) / s.chance()
	}
}

// halve joins light neighbours. A heavy stretch, such as one huge value, keeps
// its own pick for as long as it is among the heavier half.
func (s *sampler) halve() {
	var total int64
	for _, p := range s.picks {
		total += p.Weight
	}
	s.stride = 2*total/int64(len(s.picks)) + 1
	joined := s.picks[:1]
	for _, p := range s.picks[1:] {
		last := &joined[len(joined)-1]
		if last.Weight >= s.stride {
			joined = append(joined, p)
			continue
		}
		weight := last.Weight + p.Weight
		if s.chance()*float64(weight) <= float64(p.Weight) {
			*last, p = p, *last
		}
		last.Weight, s.keyBytes = weight, s.keyBytes-len(p.Key)
	}
	s.picks = joined
}

func (s *sampler) encode() []byte {
	var e wire.Encoder
	var previous []byte
	for _, p := range s.picks {
		shared := entry.SharedPrefix(previous, p.Key)
		e.Uint(uint64(shared))
		e.Bytes(p.Key[shared:])
		e.Uint(p.Seq)
		e.Uint(uint64(p.Weight))
		previous = p.Key
	}
	return e
}

// Sample returns picks that stand for all the table's values, in key order.
func (r *Reader) Sample() ([]Pick, error) {
	h := r.named(sampleBlock)
	if h.Size == 0 {
		return r.sampleBlocks()
	}
	var picks []Pick
	err := r.parseBlock(h, "sample", func(data []byte) bool {
		d := wire.Decoder{Rest: data}
		for previous := []byte{}; len(d.Rest) > 0 && len(picks) <= maxPicks; {
			previous = append(bytes.Clone(previous[:d.Max(int64(len(previous)))]), d.Bytes()...)
			picks = append(picks, Pick{previous, d.Uint(), d.Size()})
		}
		return !d.Failed
	})
	return picks, err
}

// sampleBlocks makes the sample that a table of format 1 lacks. It reads evenly
// spaced blocks, and picks one entry of each.
func (r *Reader) sampleBlocks() ([]Pick, error) {
	const count = maxPicks / 3
	var c Cursor
	var it block.Iter
	var picks []Pick
	var taken int64 // of the count
	p, err := c.place(r, 0, 0, nil)
	for ; err == nil && p.blocks > 0; p, err = c.after(r, p) {
		due := p.end()*count/max(r.DataBytes, 1) - taken
		if due <= 0 {
			continue
		}
		data, err := c.data.read(r, p.Handle, p.Handle, &c.Cost)
		if err != nil {
			return nil, err
		}
		one := sampler{stride: 1 << 62}
		one.random.Seed(uint64(p.Offset), 0)
		for ok := it.Reset(data); ok && it.Next(); {
			one.add(&it.Entry, int64(len(it.Entry.Key)+len(it.Entry.Value)))
		}
		for _, pick := range one.picks {
			picks = append(picks, Pick{pick.Key, pick.Seq, due * r.RawBytes / count})
		}
		taken += due
	}
	return picks, err
}
