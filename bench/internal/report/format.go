package report

import (
	"math"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/tamisdb/tamis/bench/internal/meter"
)

// Missing stands for a figure that an engine or the system cannot give.
const Missing = "–"

// Number writes f to three significant digits, or in full from 1,000 on. Below
// a millionth it has an exponent, in place of a row of zeros.
func Number(f meter.Figure) string {
	x := float64(f)
	switch {
	case !f.Known():
		return Missing
	case x != 0 && math.Abs(x) < 1e-6:
		return strconv.FormatFloat(x, 'e', 2, 64)
	case x == 0 || math.Abs(x) >= 99.95:
		return Count(int64(math.Round(x)))
	}
	// The rounded figure decides, so that 9.996 is 10.0 and not 10.00.
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 2, 64), 64)
	return strconv.FormatFloat(x, 'f', 2-int(math.Floor(math.Log10(math.Abs(rounded))+1e-9)), 64)
}

// Count writes n with commas.
func Count(n int64) string { return humanize.Comma(n) }

// Percent writes a share.
func Percent(f meter.Figure) string { return withUnit(100*f, "%") }

// Spread writes a share as a whole percentage.
func Spread(f meter.Figure) string {
	if !f.Known() {
		return Missing
	}
	return strconv.FormatFloat(100*float64(f), 'f', 0, 64) + "%"
}

// Times writes a ratio.
func Times(f meter.Figure) string { return withUnit(f, "×") }

// Time writes nanoseconds.
func Time(ns meter.Figure) string { return scaled(ns, 1000, " ns", " µs", " ms", " s") }

// Bytes writes a size.
func Bytes(n meter.Figure) string { return scaled(n, 1024, " B", " KiB", " MiB", " GiB") }

// Short writes a large number with k or M.
func Short(n meter.Figure) string { return scaled(n, 1000, "", "k", "M") }

func scaled(f, step meter.Figure, units ...string) string {
	for len(units) > 1 && f >= step-0.5 {
		f, units = f/step, units[1:]
	}
	return withUnit(f, units[0])
}

func withUnit(f meter.Figure, unit string) string {
	if !f.Known() {
		return Missing
	}
	return Number(f) + unit
}
