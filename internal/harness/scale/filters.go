package scale

import (
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/store/budget"
)

// filters follows the filters that a store would have with one kind. Every run spans
// all keys, so the budget gives its tables the same bits, and one item stands for them.
type filters struct {
	budget.Policy
	runs      []budget.Item // newest first
	unplanned []*origin     // for each run; nil once it has its bits

	rewritten  float64 // keys, for the sake of their filters
	loadingSum float64 // of the reads per miss at each sample
}

func newFilters(kind filter.Kind) *filters {
	return &filters{Policy: budget.Policy{Kind: kind, BitsPerKey: bitsPerKey}}
}

// An origin is the tree just after a run was written, and the run's place in it.
type origin struct {
	runs  []budget.Item
	index int
}

// replace puts a new run in the place of runs[from:to]. Most runs are merged away
// before anyone asks for their bits, so those are left to plan.
func (f *filters) replace(from, to int, keys int64) {
	f.runs = slices.Replace(f.runs, from, to, budget.Item{Keys: float64(keys), Share: 1})
	f.unplanned = slices.Replace(f.unplanned, from, to, &origin{slices.Clone(f.runs), from})
	if from == len(f.runs)-1 {
		f.plan() // the plans for later runs depend on the bits of the oldest
	}
}

// plan gives each run the bits that the engine would have given it.
func (f *filters) plan() {
	for i, o := range f.unplanned {
		if o != nil {
			oldest := min(len(o.runs)-1-o.index, 1) // none is spared if it is being written
			f.runs[i].Bits, f.unplanned[i] = f.Plan(o.runs, oldest)[o.index], nil
		}
	}
}

// refilter rewrites runs until the budget is kept and well spent, as a calm store does.
func (f *filters) refilter() {
	for f.plan(); len(f.runs) > 0; {
		run, bits := f.Worst(f.runs, 1, func(int) bool { return true })
		if run < 0 {
			return
		}
		f.runs[run].Bits = bits
		f.rewritten += f.runs[run].Keys
	}
}

// falsePositives returns how many filters pass an absent key.
func (f *filters) falsePositives() (sum float64) {
	for _, run := range f.runs {
		sum += filter.Rate(f.Kind, run.Bits)
	}
	return sum
}

func (f *filters) bytes() (sum float64) {
	for _, run := range f.runs {
		sum += run.Keys * run.Bits / 8
	}
	return sum
}
