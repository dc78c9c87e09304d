package hll

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/internal/mix"
)

func sketchOf(precision int, from, to uint64) *Sketch {
	s, _ := New(Options{Precision: precision})
	for i := from; i < to; i++ {
		s.AddHash(mix.Seed(i))
	}
	return s
}

// Two percent is 2.5 standard errors, which one sketch in 70 exceeds.
func TestDefaultIsMostlyWithinTwoPercentInTwelveKiB(t *testing.T) {
	const trials = 20
	for _, n := range []uint64{0, 1, 10, 1000, 20_000, 45_000, 300_000} {
		outside := 0
		for trial := range uint64(trials) {
			s := sketchOf(0, trial*n, (trial+1)*n)
			if math.Abs(float64(s.Estimate())-float64(n)) > 0.02*float64(n) {
				outside++
			}
			if data, _ := s.AppendBinary(nil); uint64(len(data)) > 24+min(4*n, 12<<10) {
				t.Errorf("%d keys take %d bytes", n, len(data))
			}
		}
		if outside > 1 {
			t.Errorf("%d keys: %d of %d estimates are off by over 2%%", n, outside, trials)
		}
	}
}

func TestErrorIsUnbiasedAndAsStated(t *testing.T) {
	const precision, trials = 10, 100
	for _, n := range []uint64{300, 2500, 20_000} {
		var sum, squares float64
		for trial := range uint64(trials) {
			e := float64(sketchOf(precision, trial*n, (trial+1)*n).Estimate())/float64(n) - 1
			sum, squares = sum+e, squares+e*e
		}
		const stated = 1.04 / 32
		if bias, rms := sum/trials, math.Sqrt(squares/trials); math.Abs(bias) > 0.4*stated || rms > 1.2*stated {
			t.Errorf("%d keys: bias %.4f, standard error %.4f", n, bias, rms)
		}
	}
}

func TestMergeEqualsTheSketchOfTheUnion(t *testing.T) {
	for _, precision := range []int{11, 12, maxPrecision} {
		s := sketchOf(11, 0, 6000)
		if err := s.Merge(sketchOf(precision, 4000, 9000)); err != nil || !slices.Equal(s.registers, sketchOf(11, 0, 9000).registers) {
			t.Errorf("from precision %d: other registers, or %v", precision, err)
		}
	}
}

func TestEncodingKeepsEveryRegister(t *testing.T) {
	for _, precision := range []int{minPrecision, 11, maxPrecision} {
		for _, n := range []uint64{0, 3, 700, 50_000} {
			s := sketchOf(precision, 0, n)
			s.AddHash(0) // the highest rank
			data, _ := s.AppendBinary([]byte("x"))
			if loaded, err := Load(data[1:], filter.Hasher{}); err != nil || !slices.Equal(loaded.registers, s.registers) {
				t.Errorf("precision %d, %d keys: other registers, or %v", precision, n, err)
			}
			if s.Size() != 1<<precision {
				t.Errorf("precision %d takes %d bytes", precision, s.Size())
			}
		}
	}
}

func TestImpossibleRequestsAreRefused(t *testing.T) {
	_, low := New(Options{Precision: minPrecision - 1})
	_, high := New(Options{Precision: maxPrecision + 1})
	keyed, _ := New(Options{Hasher: filter.KeyedHasher([16]byte{})})
	for i, err := range []error{low, high, keyed.Merge(sketchOf(0, 0, 0)), sketchOf(12, 0, 0).Merge(sketchOf(11, 0, 0))} {
		if !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func BenchmarkAddHash(b *testing.B) {
	s := sketchOf(12, 0, 0)
	for i := range uint64(b.N) {
		s.AddHash(mix.Next(i))
	}
}
