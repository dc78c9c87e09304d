// Package summary joins separate runs of a benchmark. It gives each figure as its
// median, and each ratio as its range, since a ratio moves from run to run.
package summary

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// leastRuns is how many runs a verdict needs.
const leastRuns = 3

// Contest is a cost of Tamis, beside those of its rivals in the same run.
// Contests of different runs are joined if Table, Setup and Work are the same.
type Contest struct {
	Table, Setup, Work string
	Cost               meter.Figure
	Rivals             []Rival
	Aim                *Aim // of a target, which has one rival
	Format             func(meter.Figure) string
}

// Rival is another's cost, which is missing if its trial failed.
type Rival struct {
	Name string
	Cost meter.Figure
}

// Aim is the ratio that a target asks for, and whether the run met it.
type Aim struct {
	Ratio meter.Figure
	Met   bool
}

// Summary is a table for each kind of contest and each setup.
type Summary struct {
	Runs   int     `json:"runs"`
	Tables []Table `json:"tables"`
}

// Table has the lines that share a heading and a setup.
type Table struct {
	Heading string `json:"heading"`
	Setup   string `json:"setup"`
	Lines   []Line `json:"lines"`
}

// Line is one contest over all runs that had it.
type Line struct {
	Work    string       `json:"work"`
	Runs    int          `json:"runs"`
	Median  meter.Figure `json:"median"`
	Ratios  []Ratio      `json:"rivals"`
	Verdict string       `json:"verdict"`
	format  func(meter.Figure) string
}

// Ratio is the range of a rival's cost over Tamis's. Each is taken within one run.
type Ratio struct {
	Rival   string       `json:"rival"`
	Runs    int          `json:"runs"`
	Median  meter.Figure `json:"median"` // of the rival's cost
	Lowest  meter.Figure `json:"lowest_ratio"`
	Highest meter.Figure `json:"highest_ratio"`
}

// The verdicts of a line that is not a target.
const (
	Win     = "win"     // the lowest ratio to every rival is above 1
	Loss    = "loss"    // the highest ratio to some rival is below 1
	Unclear = "unclear" // neither
	TooFew  = "too few runs"
)

// Join sums up the contests of several runs.
func Join(runs [][]Contest) *Summary {
	s := &Summary{Runs: len(runs)}
	for _, contests := range groups(slices.Concat(runs...), func(c Contest) string { return c.Table + "\n" + c.Setup }) {
		table := Table{Heading: contests[0].Table, Setup: plain(contests[0].Setup)}
		for _, same := range groups(contests, func(c Contest) string { return c.Work }) {
			table.Lines = append(table.Lines, lineOf(same))
		}
		s.Tables = append(s.Tables, table)
	}
	return s
}

// plain keeps a name that came from a file within its cell.
func plain(name string) string { return strings.ReplaceAll(term.Escape([]byte(name)), "|", `\|`) }

// groups splits items by their keys, in the order in which those first appear.
func groups[T any](items []T, key func(T) string) (all [][]T) {
	index := map[string]int{}
	for _, item := range items {
		if _, ok := index[key(item)]; !ok {
			index[key(item)], all = len(all), append(all, nil)
		}
		all[index[key(item)]] = append(all[index[key(item)]], item)
	}
	return all
}

// pairing is a rival and Tamis in one run.
type pairing struct {
	Rival
	tamis meter.Figure
}

func lineOf(runs []Contest) Line {
	l := Line{Work: plain(runs[0].Work), Runs: len(runs), Median: meter.Median(runs, func(c Contest) meter.Figure { return c.Cost }), format: runs[0].Format}
	var pairings []pairing
	met := 0
	for _, c := range runs {
		for _, rival := range c.Rivals {
			pairings = append(pairings, pairing{rival, c.Cost})
		}
		if c.Aim != nil && c.Aim.Met {
			met++
		}
	}
	for _, same := range groups(pairings, func(p pairing) string { return p.Name }) {
		l.Ratios = append(l.Ratios, ratioOf(same))
	}
	if l.Verdict = verdict(l.Ratios); runs[0].Aim != nil {
		l.Verdict = fmt.Sprintf("met in %d of %d", met, len(runs))
		if wanted := runs[0].Aim.Ratio; wanted.Known() {
			l.Verdict = fmt.Sprintf("%.3g× %s", wanted, l.Verdict)
		}
	}
	return l
}

func ratioOf(runs []pairing) Ratio {
	var ratios []meter.Figure
	for _, p := range runs {
		if p.Cost.Known() && p.tamis == p.Cost {
			ratios = append(ratios, 1) // both may be zero
		} else if p.Cost.Known() && p.tamis.Known() {
			ratios = append(ratios, p.Cost/p.tamis)
		}
	}
	r := Ratio{plain(runs[0].Name), len(ratios), meter.Median(runs, func(p pairing) meter.Figure { return p.Cost }), meter.Missing(), meter.Missing()}
	if ratios != nil {
		r.Lowest, r.Highest = slices.Min(ratios), slices.Max(ratios)
	}
	return r
}

func verdict(ratios []Ratio) string {
	switch {
	case ratios == nil:
		return ""
	case slices.ContainsFunc(ratios, func(r Ratio) bool { return r.Runs < leastRuns }):
		return TooFew
	case slices.ContainsFunc(ratios, func(r Ratio) bool { return r.Highest < 1 }):
		return Loss
	case slices.ContainsFunc(ratios, func(r Ratio) bool { return r.Lowest <= 1 }):
		return Unclear
	}
	return Win
}

// Page presents the summary, which must have a table.
func (s *Summary) Page() report.Page {
	p := report.Page{Title: "Several runs together",
		Setup: fmt.Sprintf("Figures are costs, and medians of the runs. In brackets is the range of the other's cost over Tamis's, taken within each run. "+
			"A win means that the lowest ratio to every other is above 1, and a loss that the highest ratio to one of them is below 1. Both need %d runs.", leastRuns)}
	verdicts := map[string]int{}
	for _, t := range s.Tables {
		p.Sections, p.Charts = append(p.Sections, t.section()), append(p.Charts, t.chart())
		for _, l := range t.Lines {
			verdicts[l.Verdict]++
		}
	}
	p.Finding = fmt.Sprintf("From %s: Tamis wins %d, loses %d, %d are unclear, and %d have too few runs.",
		term.Plural(int64(s.Runs), "run"), verdicts[Win], verdicts[Loss], verdicts[Unclear], verdicts[TooFew])
	return p
}

func (t Table) section() report.Section {
	var rivals []string
	for _, l := range t.Lines {
		for _, r := range l.Ratios {
			if !slices.Contains(rivals, r.Rival) {
				rivals = append(rivals, r.Rival)
			}
		}
	}
	s := report.Section{Heading: t.Heading, Labels: 1, Notes: []string{t.Setup + "."},
		Columns: slices.Concat([]string{"work", "runs", "Tamis"}, rivals, []string{"verdict"})}
	for _, l := range t.Lines {
		cells := slices.Repeat([]string{report.Missing}, len(rivals))
		for _, r := range l.Ratios {
			cell := l.format(r.Median)
			if r.Highest.Known() {
				cell += fmt.Sprintf(" (%s–%s)", report.Number(r.Lowest), report.Times(r.Highest))
			}
			cells[slices.Index(rivals, r.Rival)] = cell
		}
		s.Add(slices.Concat([]string{l.Work, fmt.Sprint(l.Runs), l.format(l.Median)}, cells, []string{l.Verdict})...)
	}
	return s
}

func (t Table) chart() report.Chart {
	c := report.Chart{Title: t.Heading, X: report.Axis{Label: "the lowest ratio to any other; log scale", Log: true, Origin: 1, Format: report.Times}}
	for _, l := range t.Lines {
		bar := report.Bar{Label: l.Work, Value: meter.Missing(), Color: report.Blue}
		for _, r := range l.Ratios {
			if !bar.Value.Known() || r.Lowest < bar.Value {
				bar.Value = r.Lowest
			}
		}
		if bar.Value <= 1 {
			bar.Color = report.Red
		}
		c.Bars = append(c.Bars, bar)
	}
	return c
}
