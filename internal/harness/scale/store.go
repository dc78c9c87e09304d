// Package scale simulates a store that is too large to build. It runs the real
// rules of package compaction and the real filter budget on tables that are only
// bounds and counts.
//
// The load is the reference workload of the benchmarks: distinct random keys, so
// every run is spread evenly over all keys. Merges take no time, and so are always
// done before the next flush.
package scale

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tamisdb/tamis/compaction"
)

// A key is a number below keySpace. Floats hold every one of them exactly.
const keySpace = 1 << 52

func bound(key float64) []byte   { return binary.BigEndian.AppendUint64(nil, uint64(key)) }
func keyOf(bound []byte) float64 { return float64(binary.BigEndian.Uint64(bound)) }

var lowest, highest = bound(0), bound(keySpace)

func newTable(lower, upper []byte, keys int64) compaction.Table {
	return compaction.Table{Lower: lower, Upper: upper, Entries: keys, Bytes: int64(float64(keys) * tableBytesPerKey)}
}

type run struct {
	tables []compaction.Table
	whole  [1]compaction.Table // all of them as one
}

func newRun(tables []compaction.Table) *run {
	var keys int64
	for i := range tables {
		keys += tables[i].Entries
	}
	return &run{tables, [1]compaction.Table{newTable(lowest, highest, keys)}}
}

func (r *run) keys() int64 { return r.whole[0].Entries }

// Store is a simulated store.
type Store struct {
	runs    []*run // newest first
	filters []*filters

	keys     int64 // that were put
	written  int64 // keys that were written to tables, each as often as it was
	burst    int64 // as in compaction.Situation
	samples  int   // moments of the load at which the filters were looked at
	mostRuns int

	// detailed makes the rules see every table at all times, which is much slower.
	detailed bool
}

// New returns an empty store.
func New() *Store {
	s := &Store{}
	for _, kind := range Kinds {
		s.filters = append(s.filters, newFilters(kind))
	}
	return s
}

// Load puts so many new keys at full speed, and flushes the last of them.
func (s *Store) Load(keys int64) error {
	// Planning filters is slow, so they are looked at after about a thousand flushes.
	chance, r := 1000*keysPerMemtable/float64(keys), rand.New(rand.NewPCG(1, 1))
	for keys > 0 {
		n := min(keys, keysPerMemtable)
		keys -= n
		s.flush(n)
		if err := s.compact(compaction.Situation{}); err != nil {
			return err
		}
		if r.Float64() < chance {
			s.samples++
			for _, f := range s.filters {
				f.plan()
				f.loadingSum += f.falsePositives() * readsPerFalsePositive(s.keys)
			}
		}
	}
	return nil
}

// Settle does what a store does once the writes have stopped.
func (s *Store) Settle() error {
	err := s.compact(compaction.Situation{Calm: true, Burst: s.burst})
	s.burst = 0
	for _, f := range s.filters {
		f.refilter()
	}
	return err
}

func (s *Store) flush(keys int64) {
	r := newRun(s.write(lowest, highest, keys, s.describe(0, -1).TableSize()))
	s.runs = slices.Insert(s.runs, 0, r)
	s.keys, s.burst = s.keys+keys, s.burst+r.whole[0].Bytes
	s.mostRuns = max(s.mostRuns, len(s.runs))
	for _, f := range s.filters {
		f.replace(0, 0, keys)
	}
}

// describe returns the tree with the tables of runs first to last, and every other
// run as one table. That spares going through thousands of tables at each flush,
// and hardly changes a choice, because all tables of a run are equally dense.
func (s *Store) describe(first, last int) *compaction.Tree {
	t := &compaction.Tree{MemtableBytes: memtableBytes, Runs: make([]compaction.Run, len(s.runs))}
	for i, r := range s.runs {
		if t.Runs[i].Tables = r.whole[:]; s.detailed || (first <= i && i <= last) {
			t.Runs[i].Tables = r.tables
		}
	}
	return t
}

// compact carries out jobs until there are none.
func (s *Store) compact(situation compaction.Situation) error {
	for {
		last := -1
		if situation.Calm {
			last = len(s.runs) - 1
		}
		job, err := compaction.Pick(s.describe(0, last), situation)
		if job == nil {
			return err
		}
		first, end := job.First, job.Last+1
		if err := s.carryOut(job); err != nil {
			return err
		}
		for _, f := range s.filters {
			f.replace(first, end, s.runs[first].keys())
		}
	}
}

func (s *Store) carryOut(job *compaction.Job) error {
	for {
		tree := s.describe(job.First, job.Last)
		step, err := compaction.Next(tree, job)
		if step == nil {
			return err
		}
		if len(step.Drop)+len(step.Move) > 0 {
			return fmt.Errorf("the job %q drops or moves a table, which no load of random keys allows", job.Reason)
		}
		var keys int64
		for i := job.Last; i >= job.First; i-- {
			keys += s.runs[i].keys()
			s.runs[i] = newRun(without(s.runs[i].tables, step.Lower, step.Upper))
			keys -= s.runs[i].keys()
		}
		target := s.runs[job.Last].tables
		at, _ := slices.BinarySearchFunc(target, step.Lower, func(t compaction.Table, key []byte) int { return slices.Compare(t.Lower, key) })
		s.runs[job.Last] = newRun(slices.Insert(target, at, s.write(step.Lower, step.Upper, keys, tree.TableSize())...))

		before := len(s.runs)
		s.runs = slices.DeleteFunc(s.runs, func(r *run) bool { return len(r.tables) == 0 })
		job.Last, job.Lower = job.Last-(before-len(s.runs)), step.Upper
	}
}

// without takes the keys in [lower, upper) out of tables, in place.
func without(tables []compaction.Table, lower, upper []byte) []compaction.Table {
	from := 0
	for from < len(tables) && keyOf(tables[from].Upper) <= keyOf(lower) {
		from++
	}
	var rests []compaction.Table
	to := from
	for ; to < len(tables) && keyOf(tables[to].Lower) < keyOf(upper); to++ {
		t := &tables[to]
		for _, rest := range [][2][]byte{{t.Lower, lower}, {upper, t.Upper}} {
			if share := (keyOf(rest[1]) - keyOf(rest[0])) / (keyOf(t.Upper) - keyOf(t.Lower)); share > 0 {
				rests = append(rests, newTable(rest[0], rest[1], int64(math.Round(share*float64(t.Entries)))))
			}
		}
	}
	return slices.Replace(tables, from, to, rests...)
}

// write returns full tables and a last one for the rest, as the engine writes them.
func (s *Store) write(lower, upper []byte, keys int64, size compaction.TableSize) (tables []compaction.Table) {
	s.written += keys
	full := min(size.Entries, int64(float64(size.Bytes)/tableBytesPerKey))
	for ; keys > full; keys -= full {
		end := bound(keyOf(lower) + (keyOf(upper)-keyOf(lower))*float64(full)/float64(keys))
		tables, lower = append(tables, newTable(lower, end, full)), end
	}
	return append(tables, newTable(lower, upper, keys))
}
