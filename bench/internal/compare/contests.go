package compare

import (
	"fmt"
	"slices"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/bench/internal/summary"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Contests returns the figures that a summary of several runs shows, with the
// targets among them if ShowTargets is set.
func (r *Result) Contests() (all []summary.Contest) {
	for _, m := range r.Measurements {
		i := slices.IndexFunc(workloads, func(w workload) bool { return w.name == m.Workload })
		if i < 0 || rowNamed(m.Row).engine != driver.Tamis {
			continue
		}
		all = append(all, r.contest("Time per operation", m, column{"", meanTime, report.Time}))
		var others []column
		if w := workloads[i]; w.data == chunks {
			others = contentColumns
		} else if w.use == loads && !w.has(tamisOnly) {
			others = []column{writeAmpColumn, diskColumn, {"peak memory", peakMemory, report.Bytes}}
		}
		for _, c := range others {
			all = append(all, r.contest("Writes, disk and memory", m, c))
		}
	}
	if !r.ShowTargets {
		return all
	}
	for _, t := range r.Targets() {
		all = append(all, summary.Contest{Table: "Targets", Setup: r.contestSetup(Matched), Work: t.Work, Cost: t.Tamis, Format: t.format,
			Rivals: []summary.Rival{{Name: "other", Cost: t.Other}}, Aim: &summary.Aim{Ratio: t.Wanted, Met: t.Met}})
	}
	return all
}

// contest sets a measurement of Tamis against the better row of each peer.
func (r *Result) contest(table string, m Measurement, c column) summary.Contest {
	work := m.Workload
	if m.Row != tamisRow {
		work += ", " + m.Row
	}
	if c.heading != "" {
		work += ": " + c.heading
	}
	contest := summary.Contest{Table: table, Setup: r.contestSetup(m.Mode), Work: work, Cost: m.median(c.of), Format: c.format}
	for _, peer := range peers {
		if row, least := r.best([]driver.Engine{peer}, m.Mode, m.Workload, c.of); row != "" {
			contest.Rivals = append(contest.Rivals, summary.Rival{Name: string(peer), Cost: least})
		}
	}
	return contest
}

// contestSetup describes the settings, so that a summary never mixes runs that differ in them.
func (r *Result) contestSetup(mode Mode) string {
	text := fmt.Sprintf("%s keys, %d-byte values, %s", report.Count(r.Keys), r.ValueBytes, mode.phrase())
	if mode == Matched {
		text += fmt.Sprintf(": %g bits of %s, %s cache, %s memtables", r.BitsPerKey, r.Filter, term.Bytes(r.CacheBytes), term.Bytes(r.MemtableBytes))
	}
	return text
}
