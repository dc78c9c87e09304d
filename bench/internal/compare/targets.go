package compare

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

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

// find returns a measurement, which has no samples if it was not made.
func (r *Result) find(mode Mode, workload, row string) Measurement {
	for _, m := range r.Measurements {
		if m.Mode == mode && m.Workload == workload && m.Row == row {
			return m
		}
	}
	return Measurement{}
}

// reason returns why a row has no measurement, if gaps tells.
func reason(gaps []Gap, mode Mode, workload, row string) (string, bool) {
	for _, g := range gaps {
		if g.Mode == mode && g.Workload == workload && g.Row == row {
			return g.Reason, true
		}
	}
	return "", false
}

// leastOf returns the row of these engines with the least cost.
func leastOf(engines []driver.Engine, of func(row string) meter.Figure) (name string, least meter.Figure) {
	least = meter.Missing()
	for _, row := range allRows {
		if f := of(row.name); slices.Contains(engines, row.engine) && f.Known() && (!least.Known() || f < least) {
			name, least = row.name, f
		}
	}
	return name, least
}

// best returns the row of these engines with the least cost in a workload. If one
// of their rows failed, that may have been the best, so the cost is missing.
func (r *Result) best(engines []driver.Engine, mode Mode, workload string, c cost) (name string, least meter.Figure) {
	for _, row := range allRows {
		if _, failed := reason(r.Failed, mode, workload, row.name); failed && slices.Contains(engines, row.engine) {
			return row.name, meter.Missing()
		}
	}
	return leastOf(engines, func(row string) meter.Figure { return r.find(mode, workload, row).median(c) })
}

// speedUp returns m's throughput over that of the best peer row.
func (r *Result) speedUp(m Measurement) meter.Figure {
	_, best := r.best(peers, m.Mode, m.Workload, meanTime)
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

// against sets a row of Tamis against the best row of some engines.
func (l *targetList) against(work, workload, row string, c cost, format func(meter.Figure) string, wanted meter.Figure, engines ...driver.Engine) {
	name, least := l.best(engines, Matched, workload, c)
	l.add(Target{Work: work, Tamis: l.of(workload, row, c), Against: name, Other: least, Wanted: wanted, format: format})
}

func (l *targetList) timed(work, workload, row string, wanted meter.Figure, engines ...driver.Engine) {
	l.against(work, workload, row, meanTime, report.Time, wanted, engines...)
}

func (l *targetList) atMost(work, workload string, c cost, limit meter.Figure, format func(meter.Figure) string) {
	l.add(Target{Work: work, Tamis: l.of(workload, tamisRow, c), Against: "the limit", Other: limit, Wanted: 1, format: format})
}

func (l *targetList) againstItself(work, workload, against string, wanted meter.Figure, c cost, format func(meter.Figure) string) {
	l.add(Target{Work: work, Tamis: l.of(workload, tamisRow, c), Against: against, Other: l.of(against, tamisRow, c), Wanted: wanted, format: format})
}

// Targets returns those for which the run has both figures. They are not in the
// JSON, whose fields are promised for good, because aims change.
func (r *Result) Targets() []Target {
	l := &targetList{Result: r}
	l.readTargets()
	l.writeTargets()
	for _, letter := range "abcdef" {
		l.timed(fmt.Sprintf("YCSB %c", letter-'a'+'A'), fmt.Sprintf("ycsb-%c", letter), tamisRow, 1.5, lsmPeers...)
	}
	l.against("p99.9 of reads under writing", "read-while-writing", tamisRow, tailTime, report.Time, 1, lsmPeers...)
	name, least := leastOf(lsmPeers, l.highestPeak)
	l.add(Target{Work: "peak memory", Tamis: l.highestPeak(tamisRow), Against: name, Other: least, Wanted: 1, format: report.Bytes})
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

func (l *targetList) readTargets() {
	l.timed("miss, ribbon", "miss", ribbonRow, 15, lsmPeers...)
	l.timed("miss, ribbon, against pogreb", "miss", ribbonRow, 3, driver.Pogreb)
	l.timed("hit, larger than the cache", "hit", tamisRow, 2.5, lsmPeers...)
	l.timed("hit, cached", "hit-cached", tamisRow, 3, lsmPeers...)
	if n := l.of("hit-cached", tamisRow, allocs); n.Known() {
		// The timed loop itself allocates a few times in all.
		none := meter.Missing()
		l.list = append(l.list, Target{"hit, cached: allocations", n, "none", 0, none, none, n < 0.005, hundredths})
	}
	l.timed("full scan", "scan-full", tamisRow, 2, lsmPeers...)
	l.timed("hit, mapped", "hit", mappedRow, 1, driver.Bolt)
	l.timed("full scan, mapped", "scan-full", mappedRow, 1, driver.Bolt)
	l.against("disk, mapped", "hit", mappedRow, diskBytes, report.Bytes, 2, driver.Bolt)
	l.timed("hit of 1 KiB, mapped", "hit-1k", mappedRow, 1.3, driver.Badger)
	l.timed("hit of 16 KiB, mapped", "hit-16k", mappedRow, 1.3, driver.Badger)
	l.timed("open and find one key", "open", tamisRow, 1, driver.Pebble)
}

func (l *targetList) writeTargets() {
	l.timed("random puts, settled", "put-random", tamisRow, 4, peers...)
	l.against("random puts: write amplification", "put-random", tamisRow, writeAmp, report.Number, 1, driver.Pebble)
	l.against("random puts: disk", "put-random", tamisRow, diskBytes, report.Bytes, 1, driver.Pebble)
	l.against("p99.9 of puts", "put-random", tamisRow, tailTime, report.Time, 1, lsmPeers...)
	l.timed("insert-if-absent", "insert-if-absent", tamisRow, 3, lsmPeers...)
	l.timed("synced puts, 16 writers", "put-synced-16", tamisRow, 1, lsmPeers...)

	l.timed("puts of 16 KiB", "put-16k", tamisRow, 1.5, lsmPeers...)
	l.timed("puts of chunks", "content-store", tamisRow, 1.5, lsmPeers...)
	l.atMost("chunks: write amplification", "content-store", writeAmp, 1.2, report.Number)
	l.atMost("chunks: bytes read per Has", "content-store", bytesPerHas, 512, report.Bytes)
	l.atMost("chunks: disk at rest ÷ live data", "content-store", restOverLive, 1.5, report.Number)

	for _, w := range workloads {
		if strings.HasPrefix(w.name, "txn-spread") {
			l.timed(w.name, w.name, tamisRow, 2, peers...)
		} else if strings.HasPrefix(w.name, "txn-hot") {
			l.timed(w.name, w.name, tamisRow, 1, peers...)
		}
	}
}

// highestPeak returns the most memory that a row took in memoryWorkloads.
func (l *targetList) highestPeak(row string) meter.Figure {
	highest := meter.Missing()
	for _, workload := range memoryWorkloads {
		if peak := l.of(workload, row, peakMemory); row != seekRow && (!highest.Known() || peak > highest) {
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
