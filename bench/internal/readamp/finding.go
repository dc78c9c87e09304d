package readamp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
)

// fewReads is the count below which chance moves a rate by a fifth or more.
const fewReads = 25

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
func filtersOn(r RowResult) bool         { return !isPeer(r) && r.filtered() }
func filtersOff(r RowResult) bool        { return !isPeer(r) && !r.filtered() }

// finding concludes from Tamis's row with the fewest reads.
func (r *Result) finding() string {
	if hidden := r.hiddenReads(); hidden != "" {
		return hidden
	}
	best, ok := least(r.Results, filtersOn, missReads)
	if !ok {
		row, _ := least(r.Results, func(RowResult) bool { return true }, missTime)
		return fmt.Sprintf("The fastest miss takes %s (%s).", report.Time(row.Absent.Mean), row.label)
	}
	with := "With " + best.kindName() + " filters"
	off, hasOff := least(r.Results, filtersOff, missReads)
	var text string
	switch reads := best.Absent.Reads; {
	case reads == 0:
		text = fmt.Sprintf("%s, Tamis made no read for any of %s absent keys.", with, report.Count(r.distinctMisses(best)))
	case hasOff:
		text = fmt.Sprintf("%s, Tamis makes %s reads for absent keys than without.", with, times(off.Absent.Reads/reads, "fewer", "more"))
	default:
		text = fmt.Sprintf("%s, Tamis makes one read for every %s absent keys.", with, report.Number(1/reads))
	}
	var against []string
	if frugal, ok := least(r.Results, isPeer, missReads); ok && best.Absent.Reads > 0 {
		against = append(against, "makes "+times(frugal.Absent.Reads/best.Absent.Reads, "fewer", "more")+" reads")
	}
	if fast, ok := least(r.Results, isPeer, missTime); ok {
		against = append(against, "is "+times(fast.Absent.Mean/best.Absent.Mean, "faster", "slower"))
	}
	if against != nil {
		text += " Against the best of its peers, it " + strings.Join(against, " and ") + "."
	}
	if bits := best.Shape.BitsPerKey(); bits > meter.Figure(1.25*r.BitsPerKey) {
		text += fmt.Sprintf(" But its tables hold so few keys that their filters take %s bits per key, where %g were asked for.", report.Number(bits), r.BitsPerKey)
	}
	if reads := best.Absent.Reads * meter.Figure(r.distinctMisses(best)); reads < fewReads {
		more := "a longer --duration"
		if r.Listed != nil {
			more = "more keys or a larger --hold-out"
		}
		text += fmt.Sprintf(" So few reads make the rate rough; %s would firm it up.", more)
	}
	return text
}

// distinctMisses allows for a file's absent keys being the same in each round.
func (r *Result) distinctMisses(row RowResult) int64 {
	if r.Listed != nil {
		return min(row.Absent.Count/int64(r.Rounds), r.HeldOut)
	}
	return row.Absent.Count
}

// evidence gives the figures behind the finding.
func (r *Result) evidence() string {
	if r.hiddenReads() != "" {
		return ""
	}
	var parts []string
	for _, row := range r.Results {
		if !isPeer(row) {
			parts = append(parts, fmt.Sprintf("%s with %s", report.Number(row.Absent.Reads), row.kindName()))
		}
	}
	if parts == nil {
		return ""
	}
	text := "Tamis's reads per miss are " + strings.Join(parts, ", ")
	if frugal, ok := least(r.Results, isPeer, missReads); ok {
		text += fmt.Sprintf("; the best peer row makes %s (%s)", report.Number(frugal.Absent.Reads), frugal.label)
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

// finding says which row makes the fewest reads, and how that row responds to
// bits and to size.
func (r *SweepResult) finding() string {
	if hidden := r.at(r.ByBits[0]).hiddenReads(); hidden != "" {
		return hidden
	}
	rows := byRow(r.ByBits)
	budgets, wins := len(rows[0]), make([]int, len(rows))
	for b := range budgets {
		winner := 0
		for i, row := range rows {
			if reads := row[b].Absent.Reads; reads < rows[winner][b].Absent.Reads || !rows[winner][b].Absent.Reads.Known() {
				winner = i
			}
		}
		wins[winner]++
	}
	best := slices.Index(wins, slices.Max(wins))
	label := rows[best][0].label
	if !rows[best][0].Absent.Reads.Known() {
		return fmt.Sprintf("%s does not count its reads, so only its times are given.", label)
	}

	var sentences []string
	switch {
	case len(rows) == 1:
	case wins[best] == budgets:
		sentences = append(sentences, fmt.Sprintf("At every budget, the fewest reads per miss are those of %s.", label))
	default:
		sentences = append(sentences, fmt.Sprintf("At %d of %d budgets, the fewest reads per miss are those of %s.", wins[best], budgets, label))
	}
	if low, high, ok := r.measuredEnds(rows[best]); ok {
		sentences = append(sentences, fmt.Sprintf("Going from %g to %g bits per key gives it %s reads.",
			low.Budget, high.Budget, times(low.Absent.Reads/high.Absent.Reads, "fewer", "more")))
	}
	if low, high, ok := r.measuredEnds(byRow(r.BySize)[best]); ok {
		sentences = append(sentences, fmt.Sprintf("With %s keys it makes %s reads per miss than with %s.",
			report.Count(high.Keys), times(low.Absent.Reads/high.Absent.Reads, "fewer", "more"), report.Count(low.Keys)))
	}
	if len(rows) == 1 {
		p := rows[0][0]
		sentences = slices.Insert(sentences, 0, fmt.Sprintf("%s makes %s reads per miss at %g bits per key.", label, report.Number(p.Absent.Reads), p.Budget))
	}
	return strings.Join(sentences, " ")
}

// measuredEnds returns the first and the last point that have enough reads to
// compare, if there are two.
func (r *SweepResult) measuredEnds(series []Point) (first, last Point, ok bool) {
	series = slices.DeleteFunc(slices.Clone(series), func(p Point) bool {
		return !(p.Absent.Reads*meter.Figure(p.Absent.Count) >= fewReads) || r.at(p).hiddenReads() != ""
	})
	if len(series) < 2 {
		return first, last, false
	}
	return series[0], series[len(series)-1], true
}

// evidence names the sizes whose reads say nothing, unless the finding has.
func (r *SweepResult) evidence() string {
	var sizes []string
	for _, p := range byRow(r.BySize)[0] {
		if r.at(p).hiddenReads() != "" {
			sizes = append(sizes, report.Count(p.Keys))
		}
	}
	if sizes == nil || r.at(r.ByBits[0]).hiddenReads() != "" {
		return ""
	}
	return fmt.Sprintf("At %s keys the cache holds much of the store, and hides its reads.", strings.Join(sizes, " and "))
}
