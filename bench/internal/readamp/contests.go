package readamp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/bench/internal/summary"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Contests returns the figures that a summary of several runs shows. It works on
// a result that was read from JSON, whose rows have only their names.
func (r *Result) Contests() []summary.Contest {
	return slices.Concat(r.lookupContests(), r.repeatContests(), r.scanContests())
}

func isTamis(row string) bool { return strings.HasPrefix(row, string(driver.Tamis)) }

func (r *Result) lookupContests() (all []summary.Contest) {
	setup := fmt.Sprintf("%s %g bits, %s", r.source(r.Keys), r.BitsPerKey, memoryText(r.Settings))
	for _, figure := range []struct {
		name   string
		of     func(RowResult) meter.Figure
		format func(meter.Figure) string
	}{
		{"reads per miss", missReads, report.Number},
		{"miss", missTime, report.Time},
		{"hit", func(row RowResult) meter.Figure { return row.Present.Mean }, report.Time},
	} {
		var rivals []summary.Rival
		for _, row := range r.Results {
			if cost := figure.of(row); !isTamis(row.Name) && cost.Known() {
				rivals = append(rivals, summary.Rival{Name: row.Name, Cost: cost})
			}
		}
		for _, f := range r.Failed {
			if !isTamis(f.Row) && f.Work == lookupWork {
				rivals = append(rivals, summary.Rival{Name: f.Row, Cost: meter.Missing()})
			}
		}
		for _, row := range r.Results {
			if isTamis(row.Name) {
				all = append(all, summary.Contest{Table: "Lookups", Setup: setup, Work: figure.name + ", " + row.Name, Cost: figure.of(row), Rivals: rivals, Format: figure.format})
			}
		}
	}
	return all
}

func (r *Result) repeatContests() (all []summary.Contest) {
	for _, row := range r.Results {
		if p := row.Repeats; p != nil && isTamis(row.Name) {
			all = append(all, summary.Contest{Table: "Reads per repeated miss", Work: row.Name, Cost: p.Again, Format: report.Number,
				Setup:  fmt.Sprintf("%s %g bits, %s cache", r.source(r.Keys), r.BitsPerKey, term.Bytes(p.CacheBytes)),
				Rivals: []summary.Rival{{Name: "the first time", Cost: p.First}}})
		}
	}
	return all
}

func (r *Result) scanContests() (all []summary.Contest) {
	for _, s := range r.Scans {
		setup := fmt.Sprintf("%s %g range bits", r.source(r.ScanKeys), r.RangeBits)
		add := func(table string, of func(ScanCost) meter.Figure, format func(meter.Figure) string, rivals ...Row) {
			c := summary.Contest{Table: table, Setup: setup, Work: s.Shape, Cost: of(s.of(rangeScans)), Format: format}
			for _, row := range rivals {
				c.Rivals = append(c.Rivals, summary.Rival{Name: row.label, Cost: of(s.of(row))})
			}
			all = append(all, c)
		}
		add("Reads per empty scan", func(c ScanCost) meter.Figure { return c.EmptyReads }, report.Number, plainScans, pebbleScans)
		add("Time per empty scan", func(c ScanCost) meter.Figure { return c.Empty }, report.Time, plainScans, pebbleScans)
		add("Scans that find keys, with range filters", func(c ScanCost) meter.Figure { return c.Found }, report.Time, plainScans)
		add("Puts, with range filters", func(c ScanCost) meter.Figure { return c.Put }, report.Time, plainScans)
	}
	return all
}

// source describes the data, so that a summary never mixes runs on different data.
func (r *Result) source(keys int64) string {
	text := report.Count(keys) + " keys"
	if r.KeysDigest != "" {
		text = "the keys with digest " + r.KeysDigest
	}
	text += fmt.Sprintf(", %d-byte values, %s,", r.ValueBytes, r.loading())
	if r.Zipf {
		text += " Zipf,"
	}
	if r.Cold {
		text += " cold,"
	}
	return text
}
