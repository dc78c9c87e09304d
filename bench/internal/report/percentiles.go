package report

import "github.com/tamisdb/tamis/bench/internal/meter"

// Percentiles returns an empty chart of times at the named percentiles.
func Percentiles(title string, names ...string) Chart {
	c := Chart{Title: title, Y: Axis{Log: true, Format: Time}}
	c.X.Format = func(f meter.Figure) string { return names[int(f)] }
	for i := range names {
		c.X.Ticks = append(c.X.Ticks, float64(i))
	}
	return c
}

// AddSeries adds a line with one value at each tick of X.
func (c *Chart) AddSeries(label string, color Color, values ...meter.Figure) {
	line := Line{Label: label, Color: color}
	for i, v := range values {
		line.Points = append(line.Points, Point{meter.Figure(c.X.Ticks[i]), v})
	}
	c.Lines = append(c.Lines, line)
}
