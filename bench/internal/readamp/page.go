package readamp

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Page presents the result.
func (r *Result) Page() report.Page {
	absentKeys := r.lookupSection("Absent keys", func(row RowResult) Lookups { return row.Absent })
	absentKeys.Notes = []string{fmt.Sprintf("Tables probed, reads and bytes are per lookup; reads are counted at the engine's file layer, and by the kernel. "+
		"FP is the share of probes of a table without the key that its filter let through. "+
		"A dash marks a figure that the engine cannot give or that does not apply. The mean is from whole loops, and spread is its range over the rounds. "+
		"Percentiles are from a separate pass, and include %s of clock.", report.Time(r.ClockCost))}
	return report.Page{
		Title:   "What a lookup costs",
		Finding: r.finding(),
		Setup:   r.setup(),
		Charts:  r.charts(),
		Sections: []report.Section{
			absentKeys,
			r.lookupSection("Present keys", func(row RowResult) Lookups { return row.Present }),
			r.lookupSection(fmt.Sprintf("Mixed keys, %.4g%% absent", 100*r.MissShare), func(row RowResult) Lookups { return row.Mixed }),
			r.treeSection(),
		},
	}
}

func (r *Result) setup() string {
	keys := report.Count(r.Keys) + " random 16-byte keys"
	if r.Listed != nil {
		keys = fmt.Sprintf("%s keys from %s, with %s more held out as absent", report.Count(r.Keys), term.Escape([]byte(r.KeysFile)), report.Count(r.HeldOut))
	}
	lookups, cache := "Uniform", "the page cache warm"
	if r.Zipf {
		lookups = "Zipf"
	}
	if r.Cold {
		cache = "the page cache kept out"
	}
	return fmt.Sprintf("%s, %d-byte values, %s. %g filter bits per key, %s cache, %s memtables: %s in all for each engine. %s lookups with %s, %s.",
		keys, r.ValueBytes, r.loading(), r.BitsPerKey, term.Bytes(r.CacheBytes), term.Bytes(r.MemtableBytes), term.Bytes(r.MemoryBytes()),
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
	for _, row := range r.Results {
		total, floor := row.Shape.Total(), row.floor()
		s.Add(row.label, report.Time(row.Put), report.Count(total.Runs), report.Count(total.Tables), report.Bytes(meter.Figure(total.Bytes)),
			report.Number(row.Shape.BitsPerKey()), report.Number(row.Absent.FalsePositives), report.Number(floor), report.Times(row.Absent.FalsePositives/floor))
	}
	return s
}

func (r RowResult) floor() meter.Figure {
	if !r.filtered() {
		return meter.Missing()
	}
	return r.Shape.FloorPerMiss
}

func (r *Result) crossCheck() string {
	worst := meter.Missing()
	for _, row := range r.Results {
		for _, l := range []Lookups{row.Absent, row.Present, row.Mixed} {
			if gap := meter.Figure(math.Abs(float64(l.Reads/l.KernelReads - 1))); gap.Known() && (!worst.Known() || gap > worst) {
				worst = gap
			}
		}
	}
	if !worst.Known() {
		return "The read counts were not checked: the kernel counted no read calls here."
	}
	return fmt.Sprintf("The engines' read counts are within %.2f%% of the kernel's.", max(0.01, math.Ceil(1e4*float64(worst))/100))
}

// least returns the row with the least figure among those that keep accepts.
func least(rows []RowResult, keep func(RowResult) bool, of func(RowResult) meter.Figure) (best RowResult, ok bool) {
	for _, row := range rows {
		if keep(row) && of(row).Known() && (!ok || of(row) < of(best)) {
			best, ok = row, true
		}
	}
	return best, ok
}

func missReads(r RowResult) meter.Figure { return r.Absent.Reads }
func missTime(r RowResult) meter.Figure  { return r.Absent.Mean }
func isPeer(r RowResult) bool            { return r.engine != driver.Tamis }

func (r *Result) finding() string {
	off, hasOff := least(r.Results, func(r RowResult) bool { return !isPeer(r) && !r.filtered() }, missReads)
	frugal, hasFrugal := least(r.Results, isPeer, missReads)
	fast, hasFast := least(r.Results, isPeer, missTime)
	var reads, durations []string
	for _, row := range r.Results {
		if isPeer(row) || !row.filtered() {
			continue
		}
		with := " with " + row.kindName()
		read, duration := report.Number(row.Absent.Reads)+with, report.Time(row.Absent.Mean)+with
		if saving := off.Absent.Reads / row.Absent.Reads; hasOff && saving.Known() {
			read += " (" + times(saving, "fewer", "more") + ")"
		}
		if hasFast {
			duration += " (" + times(fast.Absent.Mean/row.Absent.Mean, "faster", "slower") + ")"
		}
		reads, durations = append(reads, read), append(durations, duration)
	}
	if reads == nil {
		row, _ := least(r.Results, func(RowResult) bool { return true }, missTime)
		return fmt.Sprintf("The fastest miss takes %s (%s).", report.Time(row.Absent.Mean), row.label)
	}

	text := "Tamis's reads per miss are " + strings.Join(reads, " and ")
	if hasOff {
		text = fmt.Sprintf("Filters take Tamis's reads per miss from %s to %s", report.Number(off.Absent.Reads), strings.Join(reads, " and "))
	}
	if hasFrugal {
		text += "; the best peer row makes " + report.Number(frugal.Absent.Reads)
	}
	text += ". A miss takes " + strings.Join(durations, " and ")
	if hasFast {
		text += ", against " + report.Time(fast.Absent.Mean) + " for the fastest peer row"
	}
	if !r.Zipf && slices.ContainsFunc(r.Results, func(r RowResult) bool { return r.Present.Reads < 0.5 }) {
		text += ". Most of this store fits in the cache, which hides reads; try a smaller --cache"
	}
	return text + "."
}

// times words a ratio whichever way it points.
func times(ratio meter.Figure, better, worse string) string {
	switch {
	case ratio >= 1:
		return report.Number(ratio) + " times " + better
	case ratio > 0:
		return report.Number(1/ratio) + " times " + worse
	}
	return worse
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
