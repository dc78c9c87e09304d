package compare

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// column is a median of the rounds.
type column struct {
	heading string
	of      cost
	format  func(meter.Figure) string
}

var (
	percentileColumns = []column{
		{"p50", func(s Sample) meter.Figure { return s.P50 }, report.Time},
		{"p99", func(s Sample) meter.Figure { return s.P99 }, report.Time},
		{"p99.9", tailTime, report.Time},
		{"allocs", allocs, hundredths},
	}
	readColumns    = []column{{"reads", readsPerOp, report.Number}}
	keysColumn     = column{"keys", func(s Sample) meter.Figure { return meter.Figure(s.Ops) }, report.Short}
	writeAmpColumn = column{"write amp", writeAmp, report.Number}
	diskColumn     = column{"disk", diskBytes, report.Bytes}
	contentColumns = []column{writeAmpColumn, {"read per Has", bytesPerHas, report.Bytes}, {"at rest ÷ live", restOverLive, report.Number}}
)

// tables has each group's heading, and the columns that only it has.
var tables = [...]struct {
	heading string
	columns []column
}{
	writeGroup:       {"Writes, settling included", []column{keysColumn, writeAmpColumn, diskColumn}},
	readGroup:        {"Reads", readColumns},
	mixedGroup:       {"Reads and writes together", []column{{"writer's puts/s", func(s Sample) meter.Figure { return s.WriterRate }, report.Short}}},
	contentGroup:     {"A content store", append([]column{keysColumn}, contentColumns...)},
	transactionGroup: {"Transactions", []column{{"retries", func(s Sample) meter.Figure { return s.Retries }, hundredths}}},
	tamisGroup:       {"Calls that only Tamis has", readColumns},
}

// Page presents the result.
func (r *Result) Page() report.Page {
	p := report.Page{Title: "Tamis beside its peers", Finding: r.finding(), Evidence: r.evidence(), Setup: r.setup()}
	for _, mode := range r.Modes {
		p.Sections = append(p.Sections, r.workloadSections(mode)...)
		p.Charts = append(p.Charts, r.speedUpChart(mode))
	}
	p.Sections = append(p.Sections, r.memorySection())
	if r.ShowTargets {
		p.Sections = append(p.Sections, r.targetSection())
	}
	p.Charts = append(p.Charts, r.percentileChart("put-random"), r.percentileChart("read-while-writing"), r.treeChart())
	p.Sections = slices.DeleteFunc(p.Sections, func(s report.Section) bool { return len(s.Rows) == 0 })
	p.Charts = slices.DeleteFunc(p.Charts, func(c report.Chart) bool { return len(c.Bars)+len(c.Lines) == 0 })
	if len(p.Charts) == 0 {
		p.Charts = []report.Chart{r.timeChart()}
	}
	return p
}

func (r *Result) setup() string {
	text := fmt.Sprintf("%s random 16-byte keys, %d-byte values.", report.Count(r.Keys), r.ValueBytes)
	if slices.Contains(r.Modes, Matched) {
		text += fmt.Sprintf(" Matched settings: %g filter bits per key (%s for Tamis), %s cache, %s memtables, %s in all for each engine that has a cache.",
			r.BitsPerKey, r.Filter, term.Bytes(r.CacheBytes), term.Bytes(r.MemtableBytes), term.Bytes(r.MemoryBytes()))
	}
	text += fmt.Sprintf(" Medians of %s (%d for loads) of %s, each in a process of its own; spread is the range of the rounds. "+
		"\"vs peer\" is Tamis's throughput over that of the best peer row. Figures are per key, but percentiles of batched calls are per call.",
		term.Plural(int64(r.Rounds), "round"), r.LoadRounds, r.Duration)
	return strings.Join(append([]string{text}, r.Skipped...), " ")
}

func (r *Result) workloadSections(mode Mode) []report.Section {
	sections := make([]report.Section, len(tables))
	for _, w := range workloads {
		s, table := &sections[w.group()], tables[w.group()]
		columns := slices.Concat(percentileColumns, table.columns, []column{{"peak memory", peakMemory, report.Bytes}})
		s.Heading, s.Labels = fmt.Sprintf("%s (%s)", table.heading, mode), 2
		s.Columns = []string{"workload", "engine", "ops/s", "spread", "vs peer"}
		for _, c := range columns {
			s.Columns = append(s.Columns, c.heading)
		}
		for _, row := range allRows {
			if cells := r.cells(mode, w, row, columns); cells != nil {
				s.Add(slices.Concat([]string{w.name, row.name}, cells, make([]string, len(s.Columns)-2-len(cells)))...)
			}
		}
	}
	sections[contentGroup].Notes = []string{"Operations are the puts, settling included. Write amplification is by the kernel's count. " +
		"Has asks once for each key, starting with an empty cache. At rest is the size of all files after three quarters are deleted: " +
		"Tamis is only waited for, and the peers are told to compact and to collect."}
	if filters := r.find(mode, "wide-has", tamisRow).median(filterMemory); filters.Known() {
		note := fmt.Sprintf("The wide store has %s of filters, and the CPU %s of cache.", report.Bytes(filters), term.Bytes(r.CPUCacheBytes))
		if !r.wideIsWide() {
			note += " They fit, so batches gain little; raise --keys."
		}
		sections[tamisGroup].Notes = []string{note}
	}
	return sections
}

// cells returns a row's figures for a workload, or why it has none. It returns nil
// if the row took no part.
func (r *Result) cells(mode Mode, w workload, row row, columns []column) []string {
	if why, ok := reason(r.Unable, mode, w.name, row.name); ok {
		return []string{why}
	}
	if _, ok := reason(r.Failed, mode, w.name, row.name); ok {
		return []string{"failed"}
	}
	m := r.find(mode, w.name, row.name)
	if m.Samples == nil {
		return nil
	}
	perSecond := func(s Sample) meter.Figure { return s.PerSecond }
	cells := []string{report.Short(m.median(perSecond)), report.Spread(meter.Spread(m.Samples, perSecond)), ""}
	if row.engine == driver.Tamis {
		cells[2] = report.Times(r.speedUp(m))
	}
	for _, c := range columns {
		cells = append(cells, c.format(m.median(c.of)))
	}
	return cells
}

func (r *Result) memorySection() report.Section {
	s := report.Section{Heading: "Tamis's memory against its bound", Labels: 1,
		Columns: []string{"workload", "filters", "sum", "before opening", "peak", "peak ÷ sum", "stalls"},
		Notes: []string{fmt.Sprintf("The sum is the cache, %d memtables, the filters and %s for the rest. "+
			"The peak is resident memory, and includes what the benchmark's process held before opening the store.", driver.Memtables, term.Bytes(memoryRest))}}
	for _, workload := range memoryWorkloads {
		if m := r.find(Matched, workload, tamisRow); m.Samples != nil {
			s.Add(workload, report.Bytes(m.median(filterMemory)), report.Bytes(m.median(r.memoryBound)),
				report.Bytes(m.median(func(s Sample) meter.Figure { return s.IdleMemory })), report.Bytes(m.median(peakMemory)),
				report.Number(m.median(peakMemory)/m.median(r.memoryBound)), whole(m.median(func(s Sample) meter.Figure { return s.Stalls })))
		}
	}
	if m := r.find(Matched, "open", tamisRow); m.Samples != nil {
		s.Notes = append(s.Notes, fmt.Sprintf("Opening the store and finding one key takes %s.", report.Time(m.median(meanTime))))
	}
	return s
}

func whole(f meter.Figure) string { return report.Count(int64(f)) }

func (r *Result) targetSection() report.Section {
	s := report.Section{Heading: "Targets", Labels: 2, Columns: []string{"work", "against", "Tamis", "other", "ratio", "wanted", "met"},
		Notes: []string{"Figures are costs, with matched settings; the ratio is the other's over Tamis's. The targets are meant for --reference."}}
	for _, t := range r.Targets() {
		met, wanted := "no", report.Missing
		if t.Met {
			met = "yes"
		}
		if t.Wanted.Known() {
			wanted = fmt.Sprintf("%.3g×", t.Wanted)
		}
		s.Add(t.Work, t.Against, t.format(t.Tamis), t.format(t.Other), report.Times(t.Ratio), wanted, met)
	}
	return s
}

func (r *Result) finding() string {
	var sentences []string
	for _, mode := range r.Modes {
		bars := r.speedUpChart(mode).Bars
		if len(bars) == 0 {
			continue
		}
		ratio := meter.Median(bars, func(b report.Bar) meter.Figure { return b.Value })
		won := len(bars) - len(r.losses(mode))
		sentences = append(sentences, fmt.Sprintf("With %s Tamis is faster than the best peer row on %d of %s, with a median of %s times its throughput.",
			mode.phrase(), won, term.Plural(int64(len(bars)), "workload"), report.Number(ratio)))
	}
	if sentences == nil {
		m := r.Measurements[0]
		return fmt.Sprintf("On %s, %s takes %s for each operation.", m.Workload, m.Row, report.Time(m.median(meanTime)))
	}
	return strings.Join(sentences, " ")
}

func (r *Result) losses(mode Mode) (lost []string) {
	for _, b := range r.speedUpChart(mode).Bars {
		if b.Value < 1 {
			lost = append(lost, fmt.Sprintf("%s (%s)", b.Label, report.Times(b.Value)))
		}
	}
	return lost
}

func (r *Result) evidence() string {
	var sentences []string
	for _, mode := range r.Modes {
		if lost := r.losses(mode); lost != nil {
			sentences = append(sentences, fmt.Sprintf("With %s it loses on %s.", mode.phrase(), strings.Join(lost, ", ")))
		}
	}
	return strings.Join(sentences, " ")
}

func (m Mode) phrase() string {
	if m == Defaults {
		return "each engine's defaults"
	}
	return "matched settings"
}

func (r *Result) speedUpChart(mode Mode) report.Chart {
	c := report.Chart{Title: "Tamis's throughput over the best peer's", X: report.Axis{Label: mode.phrase() + "; log scale", Log: true, Origin: 1, Format: report.Times}}
	for _, m := range r.Measurements {
		if ratio := r.speedUp(m); m.Mode == mode && m.Row == tamisRow && ratio.Known() {
			bar := report.Bar{Label: m.Workload, Value: ratio, Color: report.Blue}
			if ratio < 1 {
				bar.Color = report.Red
			}
			c.Bars = append(c.Bars, bar)
		}
	}
	return c
}

func (r *Result) timeChart() report.Chart {
	c := report.Chart{Title: "Time per operation", X: report.Axis{Label: "log scale", Log: true, Format: report.Time}}
	for _, m := range r.Measurements {
		c.Bars = append(c.Bars, report.Bar{Label: fmt.Sprintf("%s, %s (%s)", m.Workload, m.Row, m.Mode), Value: m.median(meanTime), Color: rowNamed(m.Row).color})
	}
	return c
}

func (r *Result) percentileChart(workload string) report.Chart {
	c := report.Percentiles(fmt.Sprintf("Latency of %s (%s)", workload, r.Modes[0]), "p50", "p99", "p99.9")
	for _, row := range allRows {
		if m := r.find(r.Modes[0], workload, row.name); m.Samples != nil {
			c.AddSeries(row.name, row.color, m.median(percentileColumns[0].of), m.median(percentileColumns[1].of), m.median(tailTime))
		}
	}
	return c
}

func (r *Result) treeChart() report.Chart {
	c := report.Chart{Title: fmt.Sprintf("The trees after put-random (%s)", r.Modes[0]), X: report.Axis{Label: "entries in each level", Format: report.Short}}
	for _, row := range allRows {
		if m := r.find(r.Modes[0], "put-random", row.name); m.Samples != nil {
			for _, l := range m.Samples[len(m.Samples)-1].Shape.Levels {
				c.Bars = append(c.Bars, report.Bar{Label: row.name + ": " + l.String(), Value: meter.Figure(l.Entries), Color: row.color})
			}
		}
	}
	return c
}
