package filters

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Page presents the result.
func (r *Result) Page() report.Page {
	space := report.Section{Heading: "Space and false positives", Labels: 1,
		Columns: []string{"filter", "bits/key", "predicted", "measured", "off by", "space ÷ limit"},
		Notes: []string{fmt.Sprintf("The rate is measured on %s absent keys; \"off by\" is its distance from the prediction, in standard errors. "+
			"The limit is log2(1/rate) bits per key. The kinds that delete or grow were asked for the classic filter's rate, and xorfilter's width is fixed.",
			report.Count(r.Queries))}}
	speed := report.Section{Heading: "Time per key", Labels: 1,
		Columns: []string{"filter", "build", "query", "spread", "batched", "query, beyond", "batched, beyond", "allocs"},
		Notes: []string{fmt.Sprintf("Queries are for absent keys and include hashing. \"Beyond\" spreads them over %s of copies of the filter, to leave the CPU's caches. "+
			"A batch is %d keys; a dash means that the filter has no batched call.", term.Bytes(r.BeyondBytes), batchKeys)}}
	for _, row := range r.Rows {
		off := report.Missing
		if row.Deviations.Known() {
			off = fmt.Sprintf("%+.1f σ", row.Deviations)
		}
		space.Add(row.Name, report.Number(row.BitsPerKey), report.Percent(row.Predicted), report.Percent(row.Measured), off, report.Number(row.OverLimit))
		speed.Add(row.Name, report.Time(row.Build), report.Time(row.Single), report.Spread(row.Spread), report.Time(row.Batched),
			report.Time(row.SingleBeyond), report.Time(row.BatchedBeyond), fmt.Sprintf("%.2f", row.Allocs))
	}
	p := report.Page{
		Title:   "Filters side by side",
		Finding: r.finding(),
		Setup: fmt.Sprintf("%s random 16-byte keys, %g bits per key. Times are medians of %s.",
			report.Count(r.Keys), r.BitsPerKey, term.Plural(int64(r.Rounds), "round")),
		Sections: []report.Section{space, speed},
		Charts: []report.Chart{
			r.chart("Space over the information limit", report.Axis{Label: "bits per key ÷ log2(1/rate)"}, func(r Row) meter.Figure { return r.OverLimit }),
			r.chart("Build", report.Axis{Label: "per key", Format: report.Time}, func(r Row) meter.Figure { return r.Build }),
			r.chart("Query, in the CPU's caches", report.Axis{Label: "per key, one at a time", Format: report.Time}, func(r Row) meter.Figure { return r.Single }),
			r.chart("Query, beyond the CPU's caches", report.Axis{Label: "per key, one at a time", Format: report.Time}, singleBeyond),
		},
	}
	batched := r.chart("Batched query, beyond the CPU's caches", report.Axis{Label: "per key; the filters that have a batched call", Format: report.Time},
		func(r Row) meter.Figure { return r.BatchedBeyond })
	if batched.Bars = slices.DeleteFunc(batched.Bars, func(b report.Bar) bool { return !b.Value.Known() }); len(batched.Bars) > 0 {
		p.Charts = append(p.Charts, batched)
	}
	if ratios := r.ratioSection(); len(ratios.Rows) > 0 {
		p.Sections = append(p.Sections, ratios)
	}
	return p
}

func singleBeyond(r Row) meter.Figure { return r.SingleBeyond }

func (r *Result) ratioSection() report.Section {
	s := report.Section{Heading: "Speed over the peers", Labels: 3, Columns: []string{"filter", "peer", "work", "speed"},
		Notes: []string{"Both sides are asked for one key at a time, since none of the peers has a batched call."}}
	add := func(name, peer, work string, of func(Row) meter.Figure) {
		find := func(name string) int { return slices.IndexFunc(r.Rows, func(r Row) bool { return r.Name == name }) }
		if i := find(name); i >= 0 {
			s.Add(name, peer, work, report.Times(of(r.Rows[find(peer)])/of(r.Rows[i])))
		}
	}
	single := func(r Row) meter.Figure { return r.Single }
	add("bloom", peerPebble, "query", single)
	add("bloom", peerPebble, "query, beyond", singleBeyond)
	add("ribbon", peerPebble, "query", single)
	add("ribbon", peerPebble, "build", func(r Row) meter.Figure { return r.Build })
	add("fuse", peerXor, "query", single)
	add("classic", peerBlooms, "query", single)
	return s
}

func (r *Result) finding() string {
	fastest := slices.MinFunc(r.Rows, func(a, b Row) int { return cmp.Compare(a.Single, b.Single) })
	speed := fmt.Sprintf("For speed, take %s: it answers in %s.", fastest.Name, report.Time(fastest.Single))
	known := slices.DeleteFunc(slices.Clone(r.Rows), func(r Row) bool { return !r.OverLimit.Known() })
	if len(known) == 0 {
		return speed
	}
	smallest := slices.MinFunc(known, func(a, b Row) int { return cmp.Compare(a.OverLimit, b.OverLimit) })
	return fmt.Sprintf("%s For space, take %s: it needs %s times the least that any filter of its rate could.", speed, smallest.Name, report.Number(smallest.OverLimit))
}

func (r *Result) chart(title string, x report.Axis, of func(Row) meter.Figure) report.Chart {
	c := report.Chart{Title: title, X: x}
	for _, row := range r.Rows {
		bar := report.Bar{Label: row.Name, Value: of(row), Color: report.Blue}
		if isPeer(row.Name) {
			bar.Color = report.Orange
		}
		c.Bars = append(c.Bars, bar)
	}
	return c
}
