package sizing

import (
	"errors"
	"math"
	"testing"

	"github.com/tamisdb/tamis/filter"
)

func TestSolveGivesTheKnownValues(t *testing.T) {
	const million = 1_000_000
	for _, c := range []struct{ given, want Bloom }{
		{Bloom{Items: million, Rate: 0.01}, Bloom{million, 9_585_059, 7, 0.01004}},
		{Bloom{Items: million, Rate: 0.001}, Bloom{million, 14_377_588, 10, 0.001}},
		{Bloom{Items: million, Rate: 0.0001}, Bloom{million, 19_170_117, 13, 0.0001001}},
		{Bloom{Items: million, Bits: 10 * million}, Bloom{million, 10 * million, 7, 0.008194}},
		{Bloom{Items: million, Bits: 10 * million, Probes: 4}, Bloom{million, 10 * million, 4, 0.01181}},
		{Bloom{Items: million, Bits: 10 * million, Rate: 0.01}, Bloom{million, 10 * million, 5, 0.009431}},
		{Bloom{Bits: 9_585_059, Rate: 0.01}, Bloom{million, 9_585_059, 7, 0.01004}},
		{Bloom{Items: 1000, Probes: 1, Rate: 0.5}, Bloom{1000, 1443, 1, 0.4999}},
		{Bloom{Bits: 1443, Probes: 1, Rate: 0.5}, Bloom{1000, 1443, 1, 0.4999}},
		{Bloom{Items: 1000, Probes: 2}, Bloom{1000, 2886, 2, 0.2499}},
		{Bloom{Bits: 2886, Probes: 2}, Bloom{1000, 2886, 2, 0.2499}},
		{Bloom{Items: 1000, Rate: 0.9}, Bloom{1000, 435, 1, 0.8996}},
		{Bloom{Items: 1, Probes: 2000, Rate: 1 - 1e-15}, Bloom{1, 48, 2000, 1}},
		{Bloom{Bits: 48, Probes: 2000, Rate: 1 - 1e-15}, Bloom{1, 48, 2000, 1}},
	} {
		got, err := Solve(c.given)
		if math.Abs(got.Rate/c.want.Rate-1) < 0.001 {
			got.Rate = c.want.Rate
		}
		if err != nil || got != c.want {
			t.Errorf("%+v: got %+v, %v; want %+v", c.given, got, err, c.want)
		}
	}
}

func TestSolveRefusesTheImpossible(t *testing.T) {
	for _, b := range []Bloom{
		{}, {Items: 1}, {Probes: 3, Rate: 0.1}, {1, 1, 1, 0.1},
		{Items: -1, Rate: 0.1}, {Items: 1, Probes: -1}, {Items: 1, Rate: 1}, {Items: 1, Rate: math.NaN()},
		{Bits: 3, Rate: 0.01}, {Items: 100, Bits: 100, Rate: 0.01},
		{Items: math.MaxInt64, Rate: 0.01}, {Items: 1000, Probes: 1, Rate: 1e-300},
	} {
		if got, err := Solve(b); !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("%+v: got %+v, %v", b, got, err)
		}
	}
}

func TestBitsPerKeyInvertsRate(t *testing.T) {
	for kind := range filter.KindNone {
		for _, want := range []float64{1, 7.25, 32} {
			if got, err := BitsPerKey(kind, filter.Rate(kind, want)); err != nil || math.Abs(got-want) > 1e-5 {
				t.Errorf("%v: got %v, %v; want %v", kind, got, err, want)
			}
		}
		for _, rate := range []float64{0, 1, 1e-12} {
			if _, err := BitsPerKey(kind, rate); !errors.Is(err, filter.ErrInvalid) {
				t.Errorf("%v at rate %v: %v", kind, rate, err)
			}
		}
	}
}
