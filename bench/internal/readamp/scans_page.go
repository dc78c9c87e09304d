package readamp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// of returns a row's costs, which are missing if it did not run.
func (s Scans) of(row Row) ScanCost {
	if i := slices.IndexFunc(s.Rows, func(c ScanCost) bool { return c.Row == row.Name }); i >= 0 {
		return s.Rows[i]
	}
	m := meter.Missing()
	return ScanCost{RangeBits: m, Put: m, EmptyReads: m, Empty: m, Found: m}
}

func (r *Result) scanSections() []report.Section {
	empty := report.Section{Heading: "Empty scans", Labels: 1,
		Columns: []string{"keys", "reads", "unfiltered", "Pebble", "time", "unfiltered", "Pebble", "Pebble ÷ Tamis"}}
	price := report.Section{Heading: "What range filters cost", Labels: 1,
		Columns: []string{"keys", "bits/key", "scan with keys", "unfiltered", "ratio", "Pebble", "put", "unfiltered", "ratio", "Pebble"},
		Notes:   []string{fmt.Sprintf("These scans find 1 to %d keys. Puts include settling. A ratio is the time with range filters over that without.", mostFound)}}
	var shapes []string
	for _, s := range r.Scans {
		on, off, pebble := s.of(rangeScans), s.of(plainScans), s.of(pebbleScans)
		empty.Add(s.Shape, report.Number(on.EmptyReads), report.Number(off.EmptyReads), report.Number(pebble.EmptyReads),
			report.Time(on.Empty), report.Time(off.Empty), report.Time(pebble.Empty), report.Times(pebble.Empty/on.Empty))
		price.Add(s.Shape, report.Number(on.RangeBits), report.Time(on.Found), report.Time(off.Found), report.Times(on.Found/off.Found), report.Time(pebble.Found),
			report.Time(on.Put), report.Time(off.Put), report.Times(on.Put/off.Put), report.Time(pebble.Put))
		shapes = append(shapes, fmt.Sprintf("%s: %s (%s, %s cache).", s.Shape, s.About, term.Plural(s.Keys, "key"), term.Bytes(s.CacheBytes)))
	}
	empty.Notes = []string{fmt.Sprintf("Reads and time are per scan: of Tamis with %g range bits per key, of Tamis without a range filter, and of Pebble. "+
		"The last two get the filter's memory as cache. Words stay hard for a range filter, those of a dictionary more than made-up ones, "+
		"and it cannot reject a range right beside a stored key.", r.RangeBits),
		strings.Join(shapes, " ")}
	return []report.Section{empty, price}
}

// scanFinding gives the best and the worst shape.
func (r *Result) scanFinding() string {
	if slices.ContainsFunc(r.Scans, func(s Scans) bool { return s.hidden }) {
		return "The stores of the scans fit largely in the cache, which hides their reads."
	}
	known := slices.DeleteFunc(slices.Clone(r.Scans), func(s Scans) bool { return !s.of(rangeScans).EmptyReads.Known() })
	if len(known) == 0 {
		return "No empty scan was measured with a range filter."
	}
	slices.SortStableFunc(known, func(a, b Scans) int { return cmp.Compare(a.of(rangeScans).EmptyReads, b.of(rangeScans).EmptyReads) })
	cost := func(s Scans) string {
		return fmt.Sprintf("%s reads (%s; %s without them)", report.Number(s.of(rangeScans).EmptyReads), s.Shape, report.Number(s.of(plainScans).EmptyReads))
	}
	if len(known) == 1 {
		return "With range filters, an empty scan costs Tamis " + cost(known[0]) + "."
	}
	return "With range filters, an empty scan costs Tamis from " + cost(known[0]) + " to " + cost(known[len(known)-1]) + "."
}

func (r *Result) scanChart() report.Chart {
	c := report.Chart{Title: "Reads per empty scan", X: report.Axis{Label: fmt.Sprintf("%g range bits per key; log scale", r.RangeBits), Log: true}}
	for _, s := range r.Scans {
		for _, row := range scanRows {
			if cost := s.of(row); cost.Row != "" {
				c.Bars = append(c.Bars, report.Bar{Label: s.Shape + ": " + row.label, Value: cost.EmptyReads, Color: row.color})
			}
		}
	}
	return c
}

func (r *Result) repeatSection() report.Section {
	s := report.Section{Heading: "Repeated misses", Labels: 1, Columns: []string{"engine", "first", "again", "again ÷ first", "costly keys", "replayed"}}
	for _, row := range r.Results {
		if p := row.Repeats; p != nil {
			s.Add(row.label, report.Number(p.First), report.Number(p.Again), report.Number(p.Again/p.First), report.Count(p.Costly), report.Number(p.Replay))
			s.Notes = []string{fmt.Sprintf("Reads per lookup of %s, asked for twice while hits churn a cache of %s. The costly keys are those that made a read "+
				"the first time. A client then replays only those, up to %s of them, %d times, with the cache churned in between.",
				term.Plural(p.Keys, "absent key"), term.Bytes(p.CacheBytes), report.Count(mostReplayed), replays)}
		}
	}
	return s
}
