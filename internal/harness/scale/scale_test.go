package scale

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/memtable"
)

var printTable = flag.Bool("table", false, "simulate up to 10 billion keys, and print the table for the docs")

// load puts each number of keys in turn, and lets the store settle after each.
func load(t *testing.T, s *Store, loads ...int64) (bloom, ribbon Figures) {
	t.Helper()
	for _, keys := range loads {
		if err := s.Load(keys); err != nil {
			t.Fatal(err)
		}
		if err := s.Settle(); err != nil {
			t.Fatal(err)
		}
	}
	return s.Figures(filter.KindBloom), s.Figures(filter.KindRibbon)
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	t.Logf("%s: %.4g against %.4g", what, got, want)
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s is off by more than %g%%", what, 100*tolerance)
	}
}

const (
	// Runs of equal size sit right at the thresholds of the rules. A few keys more or
	// fewer in a memtable can move a merge, and with it the result by 5%.
	writeTolerance = 0.07
	// A measured rate is a count of rare events, in filters that differ a little from
	// their nominal size.
	readTolerance = 0.03
)

// The figures are those that tamis-bench measured on real stores.
func TestTheModelAgreesWithMeasurements(t *testing.T) {
	for _, c := range []struct {
		name                  string
		loads                 []int64
		runs                  int
		writes                float64 // 0 if it was not measured
		bloom, ribbon, memory float64 // reads per miss, and bits per key
	}{
		{"5 million", []int64{5e6}, 1, 4.20, 0.00922, 0.000990, 10.0},
		{"50 million", []int64{50e6}, 1, 4.72, 0.00980, 0.00103, 10.0},
		{"5 million, topped up by 5% and 1%", []int64{5e6, 250e3, 50e3}, 2, 0, 0.0114, 0.00109, 10.2},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := New()
			bloom, ribbon := load(t, s, c.loads...)
			if bloom.Runs != c.runs {
				t.Errorf("%d runs, want %d", bloom.Runs, c.runs)
			}
			if c.writes != 0 {
				near(t, "write amplification", bloom.WriteAmplification, c.writes, writeTolerance)
			}
			near(t, "reads per miss with Bloom", bloom.ReadsPerMiss, c.bloom, readTolerance)
			near(t, "reads per miss with ribbon", ribbon.ReadsPerMiss, c.ribbon, readTolerance)
			near(t, "bits per key", 8*bloom.FilterBytes/float64(s.keys), c.memory, 0.005)
		})
	}
}

func TestKeysPerMemtableIsThatOfARealOne(t *testing.T) {
	table := memtable.New(make([]byte, memtableBytes))
	e := memtable.Entry{Key: make([]byte, keyBytes), Value: make([]byte, valueBytes), Kind: memtable.Put, Seq: 1}
	for ; table.Add(&e, e.Seq) == nil; e.Seq++ {
		binary.BigEndian.PutUint64(e.Key, e.Seq)
	}
	near(t, "keys in a memtable", keysPerMemtable, float64(table.Len()), 0.05)
}

func TestShowingTheRulesFewerTablesChangesLittle(t *testing.T) {
	s := New()
	s.detailed = true
	want, _ := load(t, s, 50e6)
	got, _ := load(t, New(), 50e6)
	near(t, "write amplification", got.WriteAmplification, want.WriteAmplification, 0.02)
	near(t, "reads per miss while loading", got.ReadsPerMissLoading, want.ReadsPerMissLoading, 0.05)
}

// A tier of eight adds one write of the tables, 0.64, for eight times the keys. With
// few runs allowed the tiers are narrower, but the growth must stay of that kind.
func TestWritesGrowSlowlyWithTheStore(t *testing.T) {
	got, _ := load(t, New(), 1e9)
	if got.WriteAmplification > 7 || got.MostRuns > 16 || got.Runs != 1 {
		t.Errorf("a billion keys: %+v", got)
	}
}

func TestTable(t *testing.T) {
	if !*printTable {
		t.Skip("needs -table")
	}
	fmt.Println("| keys | write amplification | tables | runs | filters | reads per miss, Bloom | reads per miss, ribbon |")
	fmt.Println("|---:|---:|---:|---:|---:|---:|---:|")
	for _, size := range []struct {
		name string
		keys int64
	}{{"5 million", 5e6}, {"50 million", 50e6}, {"1 billion", 1e9}, {"10 billion", 10e9}} {
		b, r := load(t, New(), size.keys)
		memory := fmt.Sprintf("%.3g MiB", b.FilterBytes/(1<<20))
		if b.FilterBytes >= 1<<30 {
			memory = fmt.Sprintf("%.3g GiB", b.FilterBytes/(1<<30))
		}
		fmt.Printf("| %s | %.1f | %d | %d (%d) | %s | %#.2g (%#.2g) | %#.2g (%#.2g) |\n", size.name, b.WriteAmplification, b.Tables,
			b.Runs, b.MostRuns, memory, b.ReadsPerMiss, b.ReadsPerMissLoading, r.ReadsPerMiss, r.ReadsPerMissLoading)
		if b.WriteAmplification > 9 || b.Runs != 1 {
			t.Errorf("%s keys: %+v", size.name, b)
		}
	}
}
