package report

import (
	"encoding/xml"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/bench/internal/meter"
)

func TestFiguresHaveThreeDigitsAndAUnit(t *testing.T) {
	for _, c := range [][2]string{
		{Number(0), "0"}, {Number(0.001), "0.00100"}, {Number(0.012345), "0.0123"}, {Number(9.996), "10.0"}, {Number(99.96), "100"},
		{Number(2.54e-10), "2.54e-10"}, {Percent(0.9996), "100%"}, {Number(12345.6), "12,346"}, {Time(999.7), "1.00 µs"}, {Time(2.5e9), "2.50 s"}, {Bytes(3 << 19), "1.50 MiB"},
		{Short(5e6), "5.00M"}, {Percent(0.0098), "0.980%"}, {Time(meter.Missing()), "–"}, {Number(meter.Missing()), "–"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func TestTablesLineUpAndAreMarkdown(t *testing.T) {
	var b strings.Builder
	Section{Columns: []string{"engine", "time"}, Labels: 1, Rows: [][]string{{"a", "1.00 µs"}}}.writeTable(&b)
	const want = `| engine |    time |
|--------|--------:|
| a      | 1.00 µs |
`
	if b.String() != want {
		t.Errorf("got\n%s", &b)
	}
}

func TestTextStaysTextInThePage(t *testing.T) {
	const text = `"><script>alert(1)</script>`
	p := Page{Title: text, Finding: text, Evidence: text, JSON: []byte(text), Setup: text, Command: text, Machine: text, Charts: []Chart{{Title: text}},
		Sections: []Section{{Heading: text, Labels: 2, Columns: []string{text, text}, Rows: [][]string{{text, text}}, Notes: []string{text}}}}
	var b strings.Builder
	if err := p.WriteHTML(&b); err != nil || strings.Contains(b.String(), "<script") {
		t.Errorf("%v\n%s", err, &b)
	}
}

func TestChartsAreWellFormedWhateverTheFigures(t *testing.T) {
	none := meter.Missing()
	for _, values := range [][]meter.Figure{{}, {0}, {none}, {1}, {0, none, 1e-9, 1e9}} {
		for _, log := range []bool{false, true} {
			bars, lines := Chart{X: Axis{Log: log}}, Chart{X: Axis{Log: log}, Y: Axis{Log: log}, Lines: []Line{{Label: "<a>"}}}
			for _, v := range values {
				bars.Bars = append(bars.Bars, Bar{Label: "<a>", Value: v})
				lines.Lines[0].Points = append(lines.Lines[0].Points, Point{v, v})
			}
			for _, c := range []Chart{bars, lines} {
				var b strings.Builder
				if err := c.WriteSVG(&b); err != nil {
					t.Fatal(err)
				}
				if err := xml.Unmarshal([]byte(b.String()), new(struct{})); err != nil || strings.Contains(b.String(), "NaN") || strings.Contains(b.String(), "Inf") {
					t.Errorf("%v, log %t: %v\n%s", values, log, err, &b)
				}
			}
		}
	}
}

func TestEveryLabelOfARowIsInTheCellThatStaysInView(t *testing.T) {
	p := Page{Sections: []Section{{Labels: 2, Columns: []string{"workload", "engine", "ops"}, Rows: [][]string{{"miss", "pebble", "7"}}}}}
	var b strings.Builder
	if err := p.WriteHTML(&b); err != nil || !strings.Contains(b.String(), `<tr><td class="label">miss<span class="also">pebble</span></td>`) {
		t.Errorf("%v\n%s", err, &b)
	}
}
