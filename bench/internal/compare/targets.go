package compare

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
)

// Target is one of the project's aims, beside what was measured. Every figure in
// it is a cost, and Ratio is Other over Tamis, so more is better.
type Target struct {
	Work    string
	Tamis   meter.Figure
	Against string
	Other   meter.Figure
	Ratio   meter.Figure
	Wanted  meter.Figure
	Met     bool
	format  func(meter.Figure) string
}

// A cost picks a figure from a sample, of which less is better.
type cost func(Sample) meter.Figure

func meanTime(s Sample) meter.Figure   { return 1e9 / s.PerSecond }
func tailTime(s Sample) meter.Figure   { return s.P999 }
func peakMemory(s Sample) meter.Figure { return s.PeakMemory }
func writeAmp(s Sample) meter.Figure   { return s.WriteAmp }
func diskBytes(s Sample) meter.Figure  { return s.DiskBytes }
func allocs(s Sample) meter.Figure     { return s.Allocs }
func readsPerOp(s Sample) meter.Figure { return s.Reads }

func (m Measurement) median(of cost) meter.Figure { return meter.Median(m.Samples, of) }

const tamisRow = string(driver.Tamis)

// find returns a measurement, which has no samples if it was not made.
func (r *Result) find(mode Mode, workload, row string) Measurement {
	for _, m := range r.Measurements {
		if m.Mode == mode && m.Workload == workload && m.Row == row {
			return m
		}
	}
	return Measurement{}
}

// bestPeer returns the peer row with the least cost.
func bestPeer(of func(row string) meter.Figure) (name string, least meter.Figure) {
	least = meter.Missing()
	for _, row := range rowNames[1:] {
		if f := of(row); f.Known() && (!least.Known() || f < least) {
			name, least = row, f
		}
	}
	return name, least
}

// speedUp returns m's throughput over that of the best peer row.
func (r *Result) speedUp(m Measurement) meter.Figure {
	_, best := bestPeer(func(row string) meter.Figure { return r.find(m.Mode, m.Workload, row).median(meanTime) })
	return best / m.median(meanTime)
}

// memoryWorkloads are those whose peak memory is judged. The benchmark itself
// holds nothing large in them.
var memoryWorkloads = []string{"put-random", "hit", "scan-full", "read-while-writing", "read-under-flood"}

// memoryRest is what the documented bound allows beside cache, memtables and filters.
const memoryRest = 32 << 20

func (r *Result) memoryBound(s Sample) meter.Figure {
	return meter.Figure(r.CacheBytes+driver.Memtables*r.MemtableBytes+memoryRest) + s.Shape.FilterMemoryBytes
}

// targetList gathers the targets for which a run has both figures.
type targetList struct {
	*Result
	list []Target
}

func (l *targetList) of(workload, row string, c cost) meter.Figure {
	return l.find(Matched, workload, row).median(c)
}

func (l *targetList) add(t Target) {
	if t.Tamis.Known() && t.Other.Known() {
		t.Ratio, t.Met = t.Other/t.Tamis, t.Other >= t.Wanted*t.Tamis
		l.list = append(l.list, t)
	}
}

func (l *targetList) againstPeers(work string, wanted meter.Figure, format func(meter.Figure) string, of func(row string) meter.Figure) {
	name, least := bestPeer(of)
	l.add(Target{Work: work, Tamis: of(tamisRow), Against: name, Other: least, Wanted: wanted, format: format})
}

func (l *targetList) timed(work, workload string, c cost, wanted meter.Figure) {
	l.againstPeers(work, wanted, report.Time, func(row string) meter.Figure { return l.of(workload, row, c) })
}

func (l *targetList) againstItself(work, workload, against string, wanted meter.Figure, c cost, format func(meter.Figure) string) {
	l.add(Target{Work: work, Tamis: l.of(workload, tamisRow, c), Against: against, Other: l.of(against, tamisRow, c), Wanted: wanted, format: format})
}

// Targets returns those for which the run has both figures. They are not in the
// JSON, whose fields are promised for good, because aims change.
func (r *Result) Targets() []Target {
	l := &targetList{Result: r}
	l.timed("miss", "miss", meanTime, 15)
	l.timed("hit, larger than the cache", "hit", meanTime, 2.5)
	l.timed("hit, cached", "hit-cached", meanTime, 3)
	if n := l.of("hit-cached", tamisRow, allocs); n.Known() {
		// The timed loop itself allocates a few times in all.
		none := meter.Missing()
		l.list = append(l.list, Target{"hit, cached: allocations", n, "none", 0, none, none, n < 0.005, hundredths})
	}
	l.timed("insert-if-absent", "insert-if-absent", meanTime, 3)
	l.timed("random puts, settled", "put-random", meanTime, 2)
	pebble := string(driver.Pebble)
	l.add(Target{Work: "random puts: write amplification", Tamis: l.of("put-random", tamisRow, writeAmp),
		Against: pebble, Other: l.of("put-random", pebble, writeAmp), Wanted: 1, format: report.Number})
	l.add(Target{Work: "random puts: disk", Tamis: l.of("put-random", tamisRow, diskBytes),
		Against: pebble, Other: l.of("put-random", pebble, diskBytes), Wanted: 1, format: report.Bytes})
	l.timed("full scan", "scan-full", meanTime, 2)
	for _, letter := range "abcdef" {
		l.timed(fmt.Sprintf("YCSB %c", letter-'a'+'A'), fmt.Sprintf("ycsb-%c", letter), meanTime, 1.5)
	}
	l.timed("synced puts, 16 writers", "put-synced-16", meanTime, 1)
	l.timed("p99.9 of puts", "put-random", tailTime, 1)
	l.timed("p99.9 of reads under writing", "read-while-writing", tailTime, 1)
	l.againstPeers("peak memory", 1, report.Bytes, l.highestPeak)
	if r.Cores > 1 {
		l.againstItself(fmt.Sprintf("misses on %d cores", r.Cores), "miss-parallel", "miss", 0.9*meter.Figure(r.Cores), meanTime, report.Time)
	}
	if l.wideIsWide() {
		l.againstItself("HasMany, misses beyond the CPU's caches", "wide-hasmany", "wide-has", 1.5, meanTime, report.Time)
		l.againstItself("MultiGet, misses beyond the CPU's caches", "wide-multiget", "wide-has", 1.5, meanTime, report.Time)
	}
	l.againstItself("MultiGet, hits from the device", "cold-multiget", "cold-hit", 3, meanTime, report.Time)
	l.againstItself("reads for an absent prefix", "prefix-miss", "prefix-miss-plain", 20, readsPerOp, report.Number)
	l.boundedMemory()
	return l.list
}

// highestPeak returns the most memory that a row took in memoryWorkloads.
func (l *targetList) highestPeak(row string) meter.Figure {
	highest := meter.Missing()
	for _, workload := range memoryWorkloads {
		if peak := l.of(workload, row, peakMemory); row != seekName && (!highest.Known() || peak > highest) {
			highest = peak
		}
	}
	return highest
}

// wideIsWide reports whether the filters of the wide store exceed the CPU's
// caches, which in a small run they do not.
func (r *Result) wideIsWide() bool {
	return r.find(Matched, "wide-has", tamisRow).median(filterMemory) > meter.Figure(r.CPUCacheBytes)
}

func filterMemory(s Sample) meter.Figure { return s.Shape.FilterMemoryBytes }

// boundedMemory judges the single worst round.
func (l *targetList) boundedMemory() {
	var samples []Sample
	for _, workload := range memoryWorkloads {
		samples = append(samples, l.find(Matched, workload, tamisRow).Samples...)
	}
	if len(samples) == 0 {
		return
	}
	worst := slices.MaxFunc(samples, func(a, b Sample) int {
		return cmp.Compare(a.PeakMemory/l.memoryBound(a), b.PeakMemory/l.memoryBound(b))
	})
	l.add(Target{Work: "bounded memory, worst round", Tamis: worst.PeakMemory,
		Against: "1.3 × the sum", Other: 1.3 * l.memoryBound(worst), Wanted: 1, format: report.Bytes})
}

func hundredths(f meter.Figure) string {
	if f.Known() && f < 1 {
		return fmt.Sprintf("%.2f", f)
	}
	return report.Number(f)
}
