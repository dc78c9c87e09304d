package report

import (
	"image/color"
	"io"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/tamisdb/tamis/bench/internal/meter"
)

// Chart has either bars or lines.
type Chart struct {
	Title string
	X, Y  Axis
	Bars  []Bar
	Lines []Line
}

// Axis describes one scale.
type Axis struct {
	Label  string // of X only: the title says what Y is
	Log    bool
	Origin meter.Figure              // where the bars of a logarithmic scale start; zero is the left edge
	Ticks  []float64                 // nil lets the chart choose
	Format func(meter.Figure) string // nil is Number
}

// Bar is one labelled figure, drawn along X.
type Bar struct {
	Label string
	Value meter.Figure
	Color Color
}

// Line is a series. Points that the scales cannot show are left out.
type Line struct {
	Label  string // empty keeps it out of the legend
	Points []Point
	Color  Color
	Dashed bool // for what is computed rather than measured
}

// Point is a point of a Line.
type Point struct{ X, Y meter.Figure }

// Color is an RGB colour.
type Color uint32

// Tamis is drawn in the cool colours, and its peers in the warm ones.
const (
	Blue   Color = 0x0b6fb8
	Green  Color = 0x009e73
	Sky    Color = 0x56b4e9
	Slate  Color = 0x8796a8
	Red    Color = 0xd55e00
	Orange Color = 0xe69f00
	Sand   Color = 0xc4ad8c
	Pink   Color = 0xcc79a7
	Brown  Color = 0x8c5a2b
	Ink    Color = 0x1c2430
	faint  Color = 0xe3e7ec
)

// RGBA implements color.Color.
func (c Color) RGBA() (r, g, b, a uint32) {
	return color.RGBA{R: uint8(c >> 16), G: uint8(c >> 8), B: uint8(c), A: 255}.RGBA()
}

// Sizes in points. A chart this narrow can still be read on a phone.
const (
	chartWidth = 380
	margin     = 10
	rowHeight  = 19
)

func face(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// WriteSVG draws c on white.
func (c Chart) WriteSVG(w io.Writer) error {
	p := plot.New()
	p.Title.Text, p.Title.Padding = c.Title, 10
	p.Title.TextStyle.Font, p.Title.TextStyle.Color = face(13), Ink
	c.X.apply(&p.X)
	c.Y.apply(&p.Y)
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = faint, faint
	p.Add(grid)

	var legend []Line
	height := vg.Length(250)
	if len(c.Bars) > 0 {
		grid.Horizontal.Color = nil
		c.addBars(p)
		height = vg.Length(85 + rowHeight*len(c.Bars))
	} else {
		legend = c.addLines(p)
	}
	c.X.widen(&p.X)
	c.Y.widen(&p.Y)

	legendHeight := vg.Length((len(legend)+1)/2) * legendRow
	svg := vgsvg.New(chartWidth, height+legendHeight)
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	p.Draw(draw.Crop(canvas, margin, -2*margin, margin+legendRow+legendHeight, -margin))
	// Left to gonum, a long label squeezes a logarithmic axis.
	canvas.FillText(p.X.Tick.Label, vg.Point{X: chartWidth / 2, Y: margin + legendRow + legendHeight - 3}, c.X.Label)
	drawLegend(canvas, legend, legendHeight, p.X.Tick.Label)

	var out strings.Builder
	if _, err := svg.WriteTo(&out); err != nil {
		return err
	}
	// Few readers have Liberation Sans; these have the same widths.
	_, err := io.WriteString(w, strings.ReplaceAll(out.String(), "font-family:Liberation Sans", "font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	return err
}

func (a Axis) format(f meter.Figure) string {
	if a.Format == nil {
		return Number(f)
	}
	return a.Format(f)
}

func (a Axis) shows(f meter.Figure) bool { return f.Known() && (f > 0 || !a.Log) }

func (a Axis) apply(axis *plot.Axis) {
	axis.Tick.Label.Font, axis.Tick.Label.Color = face(10), Ink
	axis.Color, axis.Tick.Color, axis.Tick.Length = Slate, Slate, 4
	if a.Log {
		axis.Scale = plot.LogScale{}
	}
	axis.Tick.Marker = plot.TickerFunc(a.ticks)
}

// widen gives the axis a range that its scale can draw, even with no data.
func (a Axis) widen(axis *plot.Axis) {
	if axis.Min > axis.Max {
		axis.Min, axis.Max = 1, 1
	}
	if a.Log && a.Ticks == nil {
		axis.Min, axis.Max = axis.Min/1.6, axis.Max*1.6
	}
	if axis.Min == axis.Max {
		axis.Min, axis.Max = axis.Min/2, axis.Max*2+1
	}
}

// logTicks returns the powers of ten in a range, and 2 and 5 times them if it is short.
func logTicks(low, high float64) (values []float64) {
	for power := math.Floor(math.Log10(low)); math.Pow(10, power) <= high; power++ {
		for _, digit := range []float64{1, 2, 5} {
			if v := digit * math.Pow(10, power); v >= low && v <= high && (digit == 1 || high/low < 100) {
				values = append(values, v)
			}
		}
	}
	return values
}

func (a Axis) ticks(low, high float64) []plot.Tick {
	values := a.Ticks
	if values == nil && a.Log {
		values = logTicks(low, high)
	} else if values == nil {
		for _, t := range (plot.DefaultTicks{}).Ticks(low, high) {
			if !t.IsMinor() {
				values = append(values, t.Value)
			}
		}
	}
	ticks := make([]plot.Tick, len(values))
	for i, v := range values {
		ticks[i] = plot.Tick{Value: v, Label: withoutZeros(a.format(meter.Figure(v)))}
	}
	return ticks
}

// withoutZeros turns "1.00 µs" into "1 µs".
func withoutZeros(label string) string {
	unit := strings.TrimLeft(label, "0123456789.")
	x, err := strconv.ParseFloat(strings.TrimSuffix(label, unit), 64)
	if err != nil {
		return label
	}
	return strconv.FormatFloat(x, 'f', -1, 64) + unit
}

func (c Chart) addLines(p *plot.Plot) (legend []Line) {
	for _, l := range c.Lines {
		var points plotter.XYs
		for _, pt := range l.Points {
			if c.X.shows(pt.X) && c.Y.shows(pt.Y) {
				points = append(points, plotter.XY{X: float64(pt.X), Y: float64(pt.Y)})
			}
		}
		if len(points) == 0 {
			continue
		}
		p.Add(&plotter.Line{XYs: points, LineStyle: l.style()})
		if !l.Dashed {
			p.Add(&plotter.Scatter{XYs: points, GlyphStyle: dot(l.Color, 2.5)})
		}
		if l.Label != "" {
			legend = append(legend, l)
		}
	}
	return legend
}

func (l Line) style() draw.LineStyle {
	if l.Dashed {
		return draw.LineStyle{Color: l.Color, Width: 1, Dashes: []vg.Length{4, 3}}
	}
	return draw.LineStyle{Color: l.Color, Width: 1.6}
}

func dot(c Color, radius vg.Length) draw.GlyphStyle {
	return draw.GlyphStyle{Color: c, Radius: radius, Shape: draw.CircleGlyph{}}
}

const legendRow = 14

// drawLegend puts the legend under the plot, where it covers no line.
func drawLegend(c draw.Canvas, lines []Line, height vg.Length, style text.Style) {
	style.XAlign, style.YAlign = draw.XLeft, draw.YCenter
	for i, l := range lines {
		x, y := vg.Length(2*margin+i%2*(chartWidth/2-margin)), height-vg.Length(i/2)*legendRow
		c.StrokeLine2(l.style(), x, y, x+18, y)
		c.FillText(style, vg.Point{X: x + 23, Y: y + 1}, l.Label)
	}
}
