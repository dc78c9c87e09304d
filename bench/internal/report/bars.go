package report

import (
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func (c Chart) addBars(p *plot.Plot) {
	labels := make(plot.ConstantTicks, len(c.Bars))
	for i, b := range c.Bars {
		labels[i] = plot.Tick{Value: -float64(i), Label: b.Label}
		if c.X.shows(b.Value) {
			p.X.Min, p.X.Max = min(p.X.Min, float64(b.Value)), max(p.X.Max, float64(b.Value))
		}
	}
	if c.X.Origin > 0 {
		p.X.Min, p.X.Max = min(p.X.Min, float64(c.X.Origin)), max(p.X.Max, float64(c.X.Origin))
	}
	// The longest bar needs room for its figure.
	if c.X.Log && p.X.Max > 0 {
		p.X.Max *= max(1, math.Pow(p.X.Max/p.X.Min, 0.15))
	} else if !c.X.Log {
		p.X.Min, p.X.Max = 0, max(p.X.Max, 0)*1.3
	}
	p.Y.Min, p.Y.Max = 0.5-float64(len(c.Bars)), 0.5
	p.Y.Tick.Marker, p.Y.Tick.Length, p.Y.Width = labels, 0, 0
	p.Add(bars(c))
}

// bars draws what gonum's bar chart cannot: a logarithmic scale, and figures.
type bars Chart

func (c bars) Plot(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	style := p.X.Tick.Label
	style.XAlign, style.YAlign = draw.XLeft, draw.YCenter
	start := canvas.Min.X
	if c.X.Origin > 0 {
		start = toX(float64(c.X.Origin))
		canvas.StrokeLine2(draw.LineStyle{Color: Slate, Width: 0.7}, start, canvas.Min.Y, start, canvas.Max.Y)
	}
	for i, b := range c.Bars {
		end := vg.Point{X: start, Y: toY(-float64(i))}
		if c.X.shows(b.Value) {
			end.X = toX(float64(b.Value))
			line := draw.LineStyle{Color: b.Color, Width: 12}
			if c.X.Log {
				// Without a zero a length means little, so the eye is led to the position.
				line.Width = 1.5
				canvas.DrawGlyph(dot(b.Color, 4.5), end)
			}
			canvas.StrokeLine2(line, start, end.Y, end.X, end.Y)
		}
		canvas.FillText(style, vg.Point{X: max(start, end.X) + 7, Y: end.Y + 1}, c.X.format(b.Value))
	}
}
