package summary

import (
	"slices"
	"testing"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
)

// runsOf makes a run of each pair of costs: Tamis's, and that of a close rival.
func runsOf(setup string, costs ...meter.Figure) (runs [][]Contest) {
	for pair := range slices.Chunk(costs, 2) {
		runs = append(runs, []Contest{{Table: "Time", Setup: setup, Work: "hit", Cost: pair[0], Format: report.Number,
			Rivals: []Rival{{"far", 1000}, {"close", pair[1]}}}})
	}
	return runs
}

func TestAWinNeedsEveryRunAgainstEveryRival(t *testing.T) {
	for _, c := range []struct {
		want  string
		costs []meter.Figure
	}{
		{Win, []meter.Figure{1, 2, 10, 11, 100, 300}},
		{Win, []meter.Figure{0, 2, 0, 2, 0, 2}},
		{Unclear, []meter.Figure{1, 9, 1, 9, 10, 9}},
		{Unclear, []meter.Figure{1, 9, 1, 9, 9, 9}},
		{Unclear, []meter.Figure{0, 0, 0, 0, 0, 0}},
		{Loss, []meter.Figure{2, 1, 2, 1, 10, 9}},
		{TooFew, []meter.Figure{1, 9, 1, 9}},
		{TooFew, []meter.Figure{1, 9, 1, 9, 1, meter.Missing()}},
	} {
		if got := Join(runsOf("", c.costs...)).Tables[0].Lines[0].Verdict; got != c.want {
			t.Errorf("%v: %s, want %s", c.costs, got, c.want)
		}
	}
}

func TestRatiosAreTakenWithinARunAndSetupsStayApart(t *testing.T) {
	sections := Join(slices.Concat(runsOf("small", 1, 2, 10, 11, 100, 300), runsOf("large", 5, 1))).Page().Sections
	want := []string{"hit", "3", "10.0", "1,000 (10.0–1,000×)", "11.0 (1.10–3.00×)", Win}
	if len(sections) != 2 || !slices.Equal(sections[0].Rows[0], want) {
		t.Errorf("%+v", sections)
	}
}
