package readamp

import (
	"fmt"
	"math"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Page presents the result.
func (r *Result) Page() report.Page {
	if r.Results == nil {
		return report.Page{Title: "What a scan costs", Finding: r.scanFinding(), Sections: r.scanSections(), Charts: []report.Chart{r.scanChart()},
			Setup: fmt.Sprintf("%d-byte values, %s. Every row has the same memory in all; %s.", r.ValueBytes, r.loading(), term.Plural(int64(r.Rounds), "round"))}
	}
	p := r.lookupPage()
	if repeats := r.repeatSection(); repeats.Rows != nil {
		p.Sections = append(p.Sections, repeats)
	}
	if r.Scans != nil {
		p.Evidence = strings.TrimSpace(p.Evidence + " " + r.scanFinding())
		p.Sections, p.Charts = append(p.Sections, r.scanSections()...), append(p.Charts, r.scanChart())
	}
	return p
}

func (r *Result) lookupPage() report.Page {
	absentKeys := r.lookupSection("Absent keys", func(row RowResult) Lookups { return row.Absent })
	absentKeys.Notes = []string{fmt.Sprintf("Tables probed, reads and bytes are per lookup; reads are counted at the engine's file layer, and by the kernel. "+
		"FP is the share of probes of a table without the key that its filter let through. "+
		"A dash marks a figure that the engine cannot give or that does not apply. The mean is from whole loops, and spread is its range over the rounds. "+
		"Percentiles are from a separate pass, and include %s of clock.", report.Time(r.ClockCost))}
	return report.Page{
		Title:    "What a lookup costs",
		Finding:  r.finding(),
		Evidence: r.evidence(),
		Setup:    r.setup(),
		Charts:   r.charts(),
		Sections: []report.Section{
			absentKeys,
			r.lookupSection("Present keys", func(row RowResult) Lookups { return row.Present }),
			r.lookupSection(fmt.Sprintf("Mixed keys, %.4g%% absent", 100*r.MissShare), func(row RowResult) Lookups { return row.Mixed }),
			r.treeSection(),
		},
	}
}

func (r *Result) setup() string {
	keys := term.Plural(r.Keys, "random 16-byte key")
	if r.Listed != nil {
		keys = fmt.Sprintf("%s from %s, with %s more held out as absent", term.Plural(r.Keys, "key"), term.Escape([]byte(r.KeysFile)), report.Count(r.HeldOut))
	}
	memory := memoryText(r.Settings)
	if r.Fitted {
		memory += " (sized to the data; --cache overrides that)"
	}
	lookups, cache := "Uniform", "the page cache warm"
	if r.Zipf {
		lookups = "Zipf"
	}
	if r.Cold {
		cache = "the page cache kept out"
	}
	return fmt.Sprintf("%s, %d-byte values, %s. %g filter bits per key, %s: %s in all for each engine. %s lookups with %s, %s.",
		keys, r.ValueBytes, r.loading(), r.BitsPerKey, memory, term.Bytes(r.MemoryBytes()),
		lookups, cache, term.Plural(int64(r.Rounds), "round"))
}

func (o Options) loading() string {
	text := "written one by one"
	if o.BatchKeys > 1 {
		text = "written in batches of " + report.Count(o.BatchKeys)
	}
	text += " and left to settle"
	for _, percent := range o.TopUps {
		text += fmt.Sprintf(", then topped up by %g%% and left to settle", percent)
	}
	if o.Uniform {
		text += "; the same filter bits for every table of Tamis"
	}
	return text
}

func (r *Result) lookupSection(heading string, of func(RowResult) Lookups) report.Section {
	s := report.Section{Heading: heading, Labels: 1,
		Columns: []string{"engine", "probed", "reads", "kernel", "bytes", "FP", "predicted", "mean", "spread", "p50", "p99"}}
	if r.Cold {
		s.Columns = append(s.Columns, "device bytes")
	}
	for _, row := range r.Results {
		l := of(row)
		cells := []string{row.label, report.Number(l.Probes), report.Number(l.Reads), report.Number(l.KernelReads), report.Number(l.BytesRead),
			report.Percent(l.Rate), report.Percent(l.PredictedRate), report.Time(l.Mean), report.Spread(l.Spread), report.Time(l.P50), report.Time(l.P99),
			report.Number(l.DeviceBytes)}
		s.Add(cells[:len(s.Columns)]...)
	}
	return s
}

func (r *Result) treeSection() report.Section {
	s := report.Section{Heading: "Trees and filters", Labels: 1,
		Columns: []string{"engine", "put", "runs", "tables", "size", "bits/key", "FP per miss", "floor", "over floor"},
		Notes: []string{"Put includes settling. Bits per key are measured. The floor is the fewest false positives per miss that any filters " +
			"of that size allow in that tree. A false positive costs a read unless its block is cached.", r.crossCheck()}}
	if r.Fitted {
		s.Notes = append(s.Notes, smallTablesNote)
	}
	for _, row := range r.Results {
		total, floor := row.Shape.Total(), row.floor()
		s.Add(row.label, report.Time(row.Put), report.Count(total.Runs), report.Count(total.Tables), report.Bytes(meter.Figure(total.Bytes)),
			report.Number(row.Shape.BitsPerKey()), report.Number(row.Absent.FalsePositives), report.Number(floor), report.Times(row.Absent.FalsePositives/floor))
	}
	return s
}

// floor is missing for a store of a handful of keys. Its filters are mostly
// their fixed parts, and a floor for so many bits per key would be absurd.
func (r RowResult) floor() meter.Figure {
	if !r.filtered() || r.Shape.BitsPerKey() > 1.25*filter.MaxBitsPerKey {
		return meter.Missing()
	}
	return r.Shape.FloorPerMiss
}

// crossCheck compares the engines' counts of reads with the kernel's. It leaves
// out small counts, since the Go runtime makes a read call of its own now and then.
func (r *Result) crossCheck() string {
	const enough = 1000
	worst, kernelCounts := -1.0, false
	for _, row := range r.Results {
		for _, l := range []Lookups{row.Absent, row.Present, row.Mixed} {
			kernelCounts = kernelCounts || l.KernelReads.Known()
			if most := max(l.Reads, l.KernelReads); most*meter.Figure(l.Count) >= enough {
				worst = max(worst, math.Abs(float64((l.Reads-l.KernelReads)/most)))
			}
		}
	}
	switch {
	case !kernelCounts:
		return "The read counts were not checked: the kernel counted no read calls here."
	case worst < 0:
		return "There were too few reads to check their counts against the kernel's."
	case worst > 0.05:
		return fmt.Sprintf("An engine's count of reads differs from the kernel's by %s, so do not rely on it.", report.Spread(meter.Figure(worst)))
	}
	return fmt.Sprintf("The engines' read counts are within %.2f%% of the kernel's.", max(0.01, math.Ceil(1e4*worst)/100))
}

func (r *Result) charts() []report.Chart {
	about := fmt.Sprintf("%s keys, %g filter bits per key; log scale", report.Count(r.Keys), r.BitsPerKey)
	reads := report.Chart{Title: "Reads per lookup of an absent key", X: report.Axis{Label: about, Log: true}}
	mean := report.Chart{Title: "Time per lookup of an absent key", X: report.Axis{Label: "mean; log scale", Log: true, Format: report.Time}}
	tree := report.Chart{Title: "The trees", X: report.Axis{Label: "entries in each level", Format: report.Short}}
	for i, row := range r.Results {
		reads.Bars = append(reads.Bars, report.Bar{Label: row.label, Value: row.Absent.Reads, Color: row.color})
		mean.Bars = append(mean.Bars, report.Bar{Label: row.label, Value: row.Absent.Mean, Color: row.color})
		if i > 0 && r.Results[i-1].store() == row.store() {
			continue
		}
		for _, l := range row.Shape.Levels {
			tree.Bars = append(tree.Bars, report.Bar{Label: row.label + ": " + l.String(), Value: meter.Figure(l.Entries), Color: row.color})
		}
	}
	if r.hiddenReads() != "" {
		return []report.Chart{mean, tree}
	}
	return []report.Chart{reads, mean,
		r.percentileChart("Latency, absent keys", func(row RowResult) Lookups { return row.Absent }),
		r.percentileChart("Latency, present keys", func(row RowResult) Lookups { return row.Present }),
		r.budgetChart(), tree}
}

func (r *Result) percentileChart(title string, of func(RowResult) Lookups) report.Chart {
	c := report.Percentiles(title, "p50", "p90", "p99", "p99.9")
	for _, row := range r.Results {
		l := of(row)
		c.AddSeries(row.label, row.color, l.P50, l.P90, l.P99, l.P999)
	}
	return c
}

// budgetChart sets the run's one budget among the curves that a sweep measures.
func (r *Result) budgetChart() report.Chart {
	var points []Point
	for _, row := range r.Results {
		points = append(points, Point{Keys: r.Keys, Budget: r.BitsPerKey, RowResult: row})
	}
	return bitsChart(points, max(1, r.BitsPerKey-6), min(32, r.BitsPerKey+6))
}
