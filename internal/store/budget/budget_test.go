package budget

import (
	"math"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/entry"
)

func item(from, to byte, keys, bits float64) Item {
	return Item{Span: entry.Span{Lower: []byte{from}, Upper: []byte{to}}, Keys: keys, Bits: bits}
}

func near(a, b, tolerance float64) bool { return math.Abs(a/b-1) <= tolerance }

// leveled has runs of 1%, 9% and 90% of the keys, the last in two tables.
func leveled(bits float64) []Item {
	return Runs{{item(0, 200, 1e4, bits)}, {item(0, 200, 9e4, bits)}, {item(0, 100, 45e4, bits), item(100, 200, 45e4, bits)}}.Flatten()
}

func TestFloorIsTwoToTheEntropyLessTheBits(t *testing.T) {
	entropy := -(0.01*math.Log2(0.01) + 0.09*math.Log2(0.09) + 0.9*math.Log2(0.9))
	if got, want := Floor(leveled(10), 10e6), math.Exp2(entropy-10); !near(got, want, 1e-6) {
		t.Errorf("floor %v; want %v", got, want)
	}
}

func TestPlanSpendsTheBudgetAndCannotBeImproved(t *testing.T) {
	for _, kind := range []filter.Kind{filter.KindBloom, filter.KindRibbon} {
		p, items := Policy{Kind: kind, BitsPerKey: 10}, leveled(0)
		plan := p.Plan(items, 0)
		if !near(spent(items, plan), 10e6, 1e-6) || plan[0] <= plan[1] || plan[1] <= plan[2] {
			t.Fatalf("%v: plan %v", kind, plan)
		}
		for from := range items {
			for to := range items {
				moved := append([]float64{}, plan...)
				moved[from] -= 1e4 / items[from].Keys
				moved[to] += 1e4 / items[to].Keys
				if p.curve().waste(items, moved) < 0.998*p.curve().waste(items, plan) {
					t.Errorf("%v: %v beats %v", kind, moved, plan)
				}
			}
		}
	}
}

func TestRunsThatDoNotOverlapGetEqualBits(t *testing.T) {
	items := Runs{{item(200, 201, 1e3, 0)}, {item(0, 200, 1e6, 0)}}.Flatten()
	for _, bits := range (Policy{BitsPerKey: 7.3}).Plan(items, 0) {
		if !near(bits, 7.3, 0.001) {
			t.Errorf("%v bits per key", bits)
		}
	}
}

func TestRebuildingTheWorstFilterComesToAnEndWithinTheBudget(t *testing.T) {
	for _, start := range []float64{1, 9, 10, 11, 32} {
		for _, want := range []float64{1, 2, 10, 32} {
			p, items := Policy{BitsPerKey: want}, leveled(start)
			for rounds := 0; ; rounds++ {
				i, bits := p.Worst(items, 2, func(int) bool { return true })
				if i < 0 {
					break
				}
				if items[i].Bits = bits; rounds > 2*len(items) {
					t.Fatalf("from %v to %v: no end in sight: %+v", start, want, items)
				}
			}
			if !near(spent(items, current(items)), want*1e6, 0.03) {
				t.Errorf("from %v to %v: %+v", start, want, items)
			}
		}
	}
}
