package compaction_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/compaction"
)

func TestAJobIsCutIntoSteps(t *testing.T) {
	for _, c := range []struct {
		name   string
		job    compaction.Job
		before string
		steps  []string // the columns of each merge
		after  string
	}{{
		name: "tables of the target between the newer ones stay",
		job:  compaction.Job{Last: 1},
		before: `
			  [---]                         [---]
			[--------][--------][--------][--------]`,
		steps: []string{"0-10", "30-40"},
		after: `
			[========][--------][--------][========]`,
	}, {
		name: "what takes no reading comes first",
		job:  compaction.Job{Last: 1},
		before: `
			  [---]     [---]     [---]
			[--------][DDDDDDDD]`,
		steps: []string{"drop 1, move 1", "drop 0, move 1", "0-10"},
		after: `
			[========]  [---]     [---]`,
	}, {
		name: "a rewrite leaves nothing as it is",
		job:  compaction.Job{Last: 1, Rewrite: true},
		before: `
			          [---]
			[--------]`,
		steps: []string{"0-15"},
		after: `
			[========][===]`,
	}, {
		name: "a job for some keys takes whole tables of the target, and cuts the others",
		job:  compaction.Job{Last: 1, Lower: key(12), Upper: key(14)},
		before: `
			     [--------][--------]
			[--------][--------][--------]`,
		steps: []string{"10-20"},
		after: `
			     [OOO]          [OOO]
			[--------][========][--------]`,
	}} {
		t.Run(c.name, func(t *testing.T) {
			s := parse(t, c.before)
			var steps []string
			for _, step := range s.carryOut(&c.job, 0) {
				if step.Upper == nil {
					steps = append(steps, fmt.Sprintf("drop %d, move %d", len(step.Drop), len(step.Move)))
				} else {
					steps = append(steps, fmt.Sprintf("%d-%d", step.Lower[1], step.Upper[1]))
				}
			}
			if want := strings.Join(lines(c.after), "\n") + "\n"; !slices.Equal(steps, c.steps) || s.String() != want {
				t.Errorf("the steps %q left\n%vwant %q and\n%s", steps, s, c.steps, want)
			}
		})
	}
}

// Each layout has several times the tables that a step may take. The store checks
// every step against the bound.
func TestAStepIsBoundedWhateverTheLayout(t *testing.T) {
	const tables = 100
	full := strings.Repeat("[--------]", tables) + "\n"
	wide := func(tables int) string { return "[" + strings.Repeat(".", tables*fullColumns-2) + "]" }
	var stairs string
	for i := range 20 {
		stairs += strings.Repeat(" ", i) + full[:len(full)/4/fullColumns*fullColumns] + "\n"
	}
	for name, picture := range map[string]string{
		"a tiny wide table in the target":   full + wide(tables),
		"two of them":                       full + full + wide(tables/2) + wide(tables/2),
		"a tiny wide table above":           wide(tables) + "\n" + full,
		"tiny wide tables on both sides":    wide(tables) + "\n" + full + wide(tables),
		"equal bounds":                      full + full + full,
		"equal bounds under a wide table":   wide(tables) + "\n" + full + full + full,
		"bounds that never meet":            "     " + full + full,
		"many runs":                         stairs,
		"many runs above a tiny wide table": stairs + wide(tables),
	} {
		for _, rewrite := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, rewrite %v", name, rewrite), func(t *testing.T) {
				s := parse(t, picture)
				steps := s.carryOut(&compaction.Job{Last: len(s.runs) - 1, Rewrite: rewrite}, 0)
				if len(s.runs) != 1 || len(steps) < 4 || len(steps) > tables {
					t.Errorf("%d steps left %d runs", len(steps), len(s.runs))
				}
			})
		}
	}
}

// BenchmarkLargeTree has the 4,000 tables of a store of about a terabyte.
func BenchmarkLargeTree(b *testing.B) {
	tree := &compaction.Tree{}
	for _, tables := range []int{1, 1, 1, 4, 4, 4, 25, 25, 25, 200, 200, 500, 3000} {
		var run compaction.Run
		for i := range tables {
			lower, upper := key(i*60000/tables), key((i+1)*60000/tables)
			run.Tables = append(run.Tables, compaction.Table{Lower: lower, Upper: upper, Bytes: 256 << 20, Entries: 3 << 20})
		}
		tree.Runs = append(tree.Runs, run)
	}
	b.Run("Pick", func(b *testing.B) {
		for b.Loop() {
			if job, err := compaction.Pick(tree, busy); job != nil || err != nil {
				b.Fatal(job, err)
			}
		}
	})
	b.Run("Next", func(b *testing.B) {
		for b.Loop() {
			if step, err := compaction.Next(tree, &compaction.Job{Last: len(tree.Runs) - 1}); step == nil {
				b.Fatal(err)
			}
		}
	})
}
