package compaction_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/compaction"
)

func randomStore(t *testing.T, r *rand.Rand) *store {
	s := &store{T: t}
	fills := []string{"-", "--..t", "------...tpDSOXxr"}[r.IntN(3)]
	widest, gap := 1+r.IntN(fullColumns), 1+r.IntN(12)
	for version := range 1 + r.IntN(1+r.IntN(24)) {
		run := run{busy: r.IntN(16) == 0}
		for column, n := r.IntN(40), 1+r.IntN(12); n > 0; n-- {
			fill, width := fills[r.IntN(len(fills))], 1+r.IntN(widest)
			if fill == '.' {
				width += r.IntN(60)
			}
			run.tables = append(run.tables, newTable(column, column+width, fill, version))
			column += width + r.IntN(gap)
		}
		s.runs = append(s.runs, run)
	}
	return s
}

// The store also checks each job and step on the way: see settle and carryOut.
func TestJobsComeToAnEnd(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(500) {
		r := rand.New(rand.NewPCG(seed, 0))
		s := randomStore(t, r)
		for range 3 {
			situation := compaction.Situation{
				Calm: r.IntN(2) == 0, Full: r.IntN(4) == 0, MustFit: seed%2 == 0,
				Burst: r.Int64N(2) * r.Int64N(50*columnBytes), FreeBytes: r.Int64N(2) * r.Int64N(60*columnBytes),
			}
			for _, reason := range s.settle(situation) {
				seen[reason]++
			}
		}
	}
	for _, reason := range []string{
		"merge down", "tier", "many runs", "small tables", "deleted range", "expired keys",
		"tombstones", "many deleted ranges", "dead entries", "outdated table",
	} {
		if seen[reason] == 0 {
			t.Errorf("no tree needed the job %q: %v", reason, seen)
		}
	}
}

// stack returns a tree with runs of these sizes in MiB, which all span the same keys.
func stack(sizes ...int64) *compaction.Tree {
	tree := &compaction.Tree{MemtableBytes: 1 << 20}
	for _, size := range sizes {
		table := compaction.Table{Lower: []byte("a"), Upper: []byte("z"), Bytes: size << 20, Entries: size << 10}
		tree.Runs = append(tree.Runs, compaction.Run{Tables: []compaction.Table{table}})
	}
	return tree
}

func TestChoiceOfRunsBySize(t *testing.T) {
	crowded := []int64{1, 3, 64, 64, 64, 64, 64, 900, 900, 900, 9000, 9000, 9000, 90000, 90000, 900000}
	for _, c := range []struct {
		name      string
		sizes     []int64
		situation compaction.Situation
		reason    string // empty for no job
		runs      [2]int
	}{
		{"a twelfth goes down", []int64{10, 120}, calm, "merge down", [2]int{0, 1}},
		{"less stays", []int64{10, 121}, calm, "", [2]int{}},
		{"a third goes into an upper run", []int64{10, 30, 1000}, calm, "merge down", [2]int{0, 1}},
		{"less stays above it", []int64{10, 31, 1000}, calm, "", [2]int{}},
		{"newer runs join a tier", []int64{1, 1, 8, 8, 8, 8, 8, 8, 1000}, busy, "tier", [2]int{0, 7}},
		{"of too many runs, those that grow most", crowded, busy, "many runs", [2]int{0, 6}},
		{"or the cheapest if only they fit", crowded, compaction.Situation{FreeBytes: (crowded[0] + crowded[1]) << 20}, "many runs", [2]int{0, 1}},
		{"or the smallest two", slices.Repeat([]int64{1}, 17), compaction.Situation{FreeBytes: 2 << 20}, "many runs", [2]int{15, 16}},
		{"or none if there is no room", crowded, compaction.Situation{FreeBytes: 1}, "", [2]int{}},
		{"until they are far too many", slices.Concat(crowded, crowded), compaction.Situation{FreeBytes: 1}, "many runs", [2]int{16, 17}},
	} {
		job, err := compaction.Pick(stack(c.sizes...), c.situation)
		if job == nil {
			job = &compaction.Job{}
		}
		if err != nil || job.Reason != c.reason || [2]int{job.First, job.Last} != c.runs {
			t.Errorf("%s: got %+v, %v; want %q of runs %v", c.name, job, err, c.reason, c.runs)
		}
	}
}

func TestTombstonesWaitAboveTooManyEntries(t *testing.T) {
	for beneath, want := range map[int64]bool{0: false, 12 << 10: true, 12<<10 + 1: false} {
		tree := stack(1, 1000)
		table := &tree.Runs[0].Tables[0]
		table.Tombstones, table.EntriesBeneath = table.Entries, beneath
		if job, err := compaction.Pick(tree, calm); err != nil || (job != nil) != want {
			t.Errorf("with %d entries beneath: got %+v, %v", beneath, job, err)
		}
	}
}

func TestLargeValuesMakeARewriteWorthwhileSooner(t *testing.T) {
	for dead, want := range map[int64]bool{10<<20 - 1: false, 10 << 20: true} {
		tree := stack(1)
		tree.Runs[0].Tables[0].ValueBytes, tree.Runs[0].Tables[0].DeadBytes = 159<<20, dead
		if job, err := compaction.Pick(tree, calm); err != nil || (job != nil) != want {
			t.Errorf("with %d dead bytes: got %+v, %v", dead, job, err)
		}
	}
}

func TestRewritesThatGiveRoomBackWaitOnlyIfTheyMustFit(t *testing.T) {
	for reason, spoil := range map[string]func(*compaction.Table){
		"expired keys": func(t *compaction.Table) { t.Stale = true },
		"tombstones":   func(t *compaction.Table) { t.Tombstones = t.Entries },
		"dead entries": func(t *compaction.Table) { t.DeadBytes = t.Bytes },
	} {
		tree := stack(1)
		spoil(&tree.Runs[0].Tables[0])
		for s, want := range map[compaction.Situation]bool{
			{Calm: true, FreeBytes: 1}:                      true,
			{Calm: true, FreeBytes: 1, MustFit: true}:       false,
			{Calm: true, FreeBytes: 1 << 20, MustFit: true}: true,
		} {
			if job, err := compaction.Pick(tree, s); err != nil || (job != nil && job.Reason == reason) != want {
				t.Errorf("%s, %+v: got %+v, %v", reason, s, job, err)
			}
		}
	}
}

func TestTablesGrowWithTheStore(t *testing.T) {
	for _, c := range []struct {
		tree *compaction.Tree
		want compaction.TableSize
	}{
		{nil, compaction.TableSize{Bytes: 1, Entries: 100_000}},
		{stack(1), compaction.TableSize{Bytes: 1 << 20, Entries: 100_000}},
		{stack(1024, 1024), compaction.TableSize{Bytes: 64 << 20, Entries: 100_000}},
		{stack(1 << 20), compaction.TableSize{Bytes: 256 << 20, Entries: 2 << 20}},
		{stack(1 << 30), compaction.TableSize{Bytes: 256 << 20, Entries: 4 << 20}},
	} {
		if got := c.tree.TableSize(); got != c.want {
			t.Errorf("got %+v, want %+v", got, c.want)
		}
	}
}

func TestNonsenseIsRefusedWithItsCause(t *testing.T) {
	refused := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	a, m, z := []byte("a"), []byte("m"), []byte("z")
	with := func(tables ...compaction.Table) *compaction.Tree {
		tree := stack(1, 1)
		tree.Runs[1].Tables = tables
		return tree
	}
	for want, tree := range map[string]*compaction.Tree{
		"the tree is nil":                      nil,
		"run 1 has no tables":                  with(),
		`no key in its bounds ["a", "a")`:      with(compaction.Table{Lower: a, Upper: a}),
		`no key in its bounds ["z", "a")`:      with(compaction.Table{Lower: z, Upper: a}),
		`no key in its bounds ["a", "")`:       with(compaction.Table{Lower: a}),
		`table 1 of run 1 starts at "m"`:       with(compaction.Table{Lower: a, Upper: z}, compaction.Table{Lower: m, Upper: z}),
		"table 0 of run 1 has a negative size": with(compaction.Table{Upper: z, Bytes: -1}),
	} {
		_, err := compaction.Pick(tree, calm)
		refused(err, want)
		_, err = compaction.Next(tree, &compaction.Job{Last: 1})
		refused(err, want)
	}
	for want, job := range map[string]*compaction.Job{
		"the job is nil": nil, "runs -1 to 0": {First: -1}, "runs 1 to 0": {First: 1}, "runs 0 to 2 of a tree that has 2": {Last: 2},
	} {
		_, err := compaction.Next(stack(1, 1), job)
		refused(err, want)
	}
}

func TestOddTreesAndJobsAreAccepted(t *testing.T) {
	if job, err := compaction.Pick(&compaction.Tree{}, calm); job != nil || err != nil {
		t.Errorf("an empty tree: got %+v, %v", job, err)
	}
	backwards := &compaction.Job{Last: 1, Lower: []byte("q"), Upper: []byte("c"), Rewrite: true}
	if step, err := compaction.Next(stack(1, 1), backwards); step != nil || err != nil {
		t.Errorf("a job without keys: got %+v, %v", step, err)
	}
	weightless := stack(0, 0)
	weightless.MemtableBytes, weightless.Runs[0].Tables[0].Lower = 0, nil
	job, _ := compaction.Pick(weightless, busy)
	if step, err := compaction.Next(weightless, job); err != nil || step == nil || step.Lower != nil || string(step.Upper) != "z" {
		t.Errorf("tables of no size: got %+v, %v", step, err)
	}
}
