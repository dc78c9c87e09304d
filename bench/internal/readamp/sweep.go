package readamp

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// SweepOptions describe a sweep: each of Budgets at Options.Keys, and each of
// Sizes at Options.BitsPerKey.
type SweepOptions struct {
	Options
	Budgets []float64 `json:"budgets"`
	Sizes   []int64   `json:"sizes"`
}

// SweepResult is what Sweep found.
type SweepResult struct {
	SweepOptions `json:"options"`
	ByBits       []Point `json:"by_bits"`
	BySize       []Point `json:"by_size"`
	Failed       `json:"failed,omitempty"`
}

// Point is one row at one setting.
type Point struct {
	Keys   int64   `json:"keys"`
	Budget float64 `json:"budget_bits_per_key"`
	// These differ from the options where they were sized to the data.
	CacheBytes    int64 `json:"cache_bytes"`
	MemtableBytes int64 `json:"memtable_bytes"`
	RowResult
}

// at returns the options with which p was measured.
func (r *SweepResult) at(p Point) Options {
	o := r.Options
	o.Keys, o.BitsPerKey, o.CacheBytes, o.MemtableBytes = p.Keys, p.Budget, p.CacheBytes, p.MemtableBytes
	return o
}

// Sweep builds a store for each row and setting under dir, and measures its misses.
func Sweep(ctx context.Context, dir string, o SweepOptions, log io.Writer) (*SweepResult, error) {
	r := &SweepResult{SweepOptions: o}
	done := map[driver.Settings][]Point{}
	extend := func(points *[]Point, keys int64, budget float64) error {
		e := experiment{Options: o.Options, dir: dir, log: log, missesOnly: true}
		e.Keys, e.BitsPerKey = keys, budget
		setting := e.Settings
		if done[setting] == nil {
			fmt.Fprintf(log, "%s keys at %g bits each:\n", report.Count(keys), budget)
			rows, err := e.run(ctx)
			if err != nil {
				return err
			}
			r.Failed = append(r.Failed, e.failed...)
			for _, row := range rows {
				done[setting] = append(done[setting], Point{e.Keys, budget, e.CacheBytes, e.MemtableBytes, row})
			}
		}
		*points = append(*points, done[setting]...)
		return nil
	}
	for _, budget := range slices.Compact(slices.Sorted(slices.Values(o.Budgets))) {
		if err := extend(&r.ByBits, o.Keys, budget); err != nil {
			return nil, err
		}
	}
	for _, keys := range slices.Compact(slices.Sorted(slices.Values(o.Sizes))) {
		if err := extend(&r.BySize, keys, o.BitsPerKey); err != nil {
			return nil, err
		}
	}
	// A row is shown at every setting or at none.
	failed := func(p Point) bool {
		return slices.ContainsFunc(r.Failed, func(f Failure) bool { return f.Row == p.Name })
	}
	if r.ByBits, r.BySize = slices.DeleteFunc(r.ByBits, failed), slices.DeleteFunc(r.BySize, failed); len(r.ByBits) == 0 {
		return nil, r.asError()
	}
	return r, nil
}

// Page presents the result.
func (r *SweepResult) Page() report.Page {
	byBits := sweepSection(fmt.Sprintf("By filter budget, at %s keys", report.Count(r.ByBits[0].Keys)), "budget", r.ByBits,
		func(p Point) string { return fmt.Sprintf("%g bits", p.Budget) })
	byBits.Notes = []string{"Reads, false positives (FP), their prediction and the floor for the tree are per miss. Bits per key are measured. " +
		"A false positive costs a read unless its block is cached. A rate that rests on few false positives is rough: raise --duration. " +
		"The charts' theory is for large filters; small tables do worse, above all with fuse."}
	bySize := sweepSection(fmt.Sprintf("By store size, at %g bits per key", r.BitsPerKey), "keys", r.BySize,
		func(p Point) string { return report.Count(p.Keys) })
	return report.Page{
		Title:    "Reads per miss, by filter budget and store size",
		Finding:  r.finding(),
		Evidence: r.evidence(),
		Setup:    r.setup(),
		Charts:   r.charts(),
		Sections: []report.Section{byBits, bySize},
	}
}

func (r *SweepResult) setup() string {
	text := fmt.Sprintf("Random 16-byte keys, %d-byte values, %s. Each engine has the same memory in all", r.ValueBytes, r.loading())
	points := slices.Concat(r.ByBits, r.BySize)
	if !slices.ContainsFunc(points, func(p Point) bool { return blockMemory(r.at(p).Settings) != blockMemory(r.Settings) }) {
		return text + ": " + memoryText(r.Settings) + "."
	}
	slices.SortFunc(points, func(a, b Point) int { return cmp.Compare(a.Keys, b.Keys) })
	var sizes []string
	for _, p := range points {
		sizes = append(sizes, fmt.Sprintf("%s at %s", memoryText(r.at(p).Settings), term.Plural(p.Keys, "key")))
	}
	return text + ", sized to the data (--cache overrides that): " + strings.Join(slices.Compact(sizes), "; ") + ". " + smallTablesNote
}

// charts leaves out those of reads that the cache hid, or that nothing counted.
func (r *SweepResult) charts() (charts []report.Chart) {
	hasReads := func(p Point) bool { return p.Absent.Reads > 0 && r.at(p).hiddenReads() == "" }
	if slices.ContainsFunc(r.ByBits, hasReads) {
		charts = append(charts, bitsChart(r.ByBits, slices.Min(r.Budgets), slices.Max(r.Budgets)))
	}
	if slices.ContainsFunc(r.BySize, hasReads) {
		charts = append(charts, r.sizeChart())
	}
	if charts != nil {
		return charts
	}
	mean := report.Chart{Title: "Time per lookup of an absent key", X: report.Axis{Label: "mean; log scale", Log: true, Format: report.Time}}
	for _, p := range r.ByBits {
		mean.Bars = append(mean.Bars, report.Bar{Label: fmt.Sprintf("%s, %g bits", p.label, p.Budget), Value: p.Absent.Mean, Color: p.color})
	}
	return []report.Chart{mean}
}

func sweepSection(heading, column string, points []Point, setting func(Point) string) report.Section {
	s := report.Section{Heading: heading, Labels: 2,
		Columns: []string{"engine", column, "bits/key", "runs", "misses", "reads", "FP", "predicted", "floor", "mean"}}
	for _, series := range byRow(points) {
		for _, p := range series {
			l := p.Absent
			s.Add(p.label, setting(p), report.Number(p.Shape.BitsPerKey()), report.Count(p.Shape.Total().Runs), report.Short(meter.Figure(l.Count)),
				report.Number(l.Reads), report.Number(l.FalsePositives), report.Number(l.PredictedRate*l.Probes), report.Number(p.floor()), report.Time(l.Mean))
		}
	}
	return s
}

func byRow(points []Point) (series [][]Point) {
	for _, row := range allRows {
		if own := slices.DeleteFunc(slices.Clone(points), func(p Point) bool { return p.Name != row.Name }); len(own) > 0 {
			series = append(series, own)
		}
	}
	return series
}

// bitsChart draws the measured points, and from low to high bits the theory of
// each kind of filter and the floor.
func bitsChart(points []Point, low, high float64) report.Chart {
	c := report.Chart{Title: "Reads per miss against filter memory",
		X: report.Axis{Label: "measured bits per key; theory and floor leave out the cache"}, Y: report.Axis{Log: true}}
	// Curves are for the tree that a row built: where the floor is 2^(H-b), the runs
	// cost H bits for each key.
	curve := func(p Point, label string, color report.Color, rate func(bits float64) float64) report.Line {
		line := report.Line{Label: label, Color: color, Dashed: true}
		runs := p.floor() * meter.Figure(math.Exp2(float64(p.Shape.BitsPerKey())))
		for bits := low; bits <= high; bits += 0.25 {
			line.Points = append(line.Points, report.Point{X: meter.Figure(bits), Y: runs * meter.Figure(rate(bits))})
		}
		return line
	}
	var floor []report.Line
	for _, series := range byRow(points) {
		middle := series[len(series)/2]
		if !middle.filtered() {
			continue
		}
		measured := report.Line{Label: middle.label, Color: middle.color}
		for _, p := range series {
			measured.Points = append(measured.Points, report.Point{X: p.Shape.BitsPerKey(), Y: p.Absent.Reads})
		}
		c.Lines = append(c.Lines, measured)
		if middle.engine == driver.Tamis {
			c.Lines = append(c.Lines, curve(middle, "theory for "+middle.kindName(), middle.color,
				func(bits float64) float64 { return filter.Rate(middle.filter, bits) }))
			floor = []report.Line{curve(middle, "floor", report.Ink, func(bits float64) float64 { return math.Exp2(-bits) })}
		}
	}
	c.Lines = append(c.Lines, floor...)
	return c
}

func (r *SweepResult) sizeChart() report.Chart {
	c := report.Chart{Title: "Reads per miss against store size",
		X: report.Axis{Label: fmt.Sprintf("keys, at %g bits each", r.BitsPerKey), Log: true, Format: report.Short}, Y: report.Axis{Log: true}}
	var floor report.Line
	for _, series := range byRow(r.BySize) {
		measured := report.Line{Label: series[0].label, Color: series[0].color}
		own := report.Line{Label: "floor", Color: report.Ink, Dashed: true}
		c.X.Ticks = nil
		for _, p := range series {
			c.X.Ticks = append(c.X.Ticks, float64(p.Keys))
			measured.Points = append(measured.Points, report.Point{X: meter.Figure(p.Keys), Y: p.Absent.Reads})
			own.Points = append(own.Points, report.Point{X: meter.Figure(p.Keys), Y: p.floor()})
		}
		c.Lines = append(c.Lines, measured)
		if floor.Points == nil && series[0].floor().Known() {
			floor = own
		}
	}
	c.Lines = append(c.Lines, floor)
	return c
}
