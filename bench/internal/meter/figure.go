// Package meter times loops and reads what the operating system knows of the
// process: read calls, device bytes and peak memory.
package meter

import (
	"encoding/json"
	"math"
	"slices"
)

// Figure is a measurement that may be missing, which is not the same as zero.
// Arithmetic on a missing figure gives a missing figure; in JSON it is null.
type Figure float64

// Missing returns the figure that an engine or a system cannot give.
func Missing() Figure { return Figure(math.NaN()) }

// Known reports whether f is a number. A quotient by zero is not.
func (f Figure) Known() bool { return !math.IsNaN(float64(f)) && !math.IsInf(float64(f), 0) }

// MarshalJSON implements json.Marshaler.
func (f Figure) MarshalJSON() ([]byte, error) {
	if !f.Known() {
		return []byte("null"), nil
	}
	return json.Marshal(float64(f))
}

// UnmarshalJSON implements json.Unmarshaler.
func (f *Figure) UnmarshalJSON(data []byte) error {
	*f = Missing() // null leaves it so
	return json.Unmarshal(data, (*float64)(f))
}

// Median returns the median of one figure of each round.
func Median[T any](rounds []T, of func(T) Figure) Figure {
	s := sorted(rounds, of)
	if len(s) == 0 {
		return Missing()
	}
	return (s[(len(s)-1)/2] + s[len(s)/2]) / 2
}

// Spread returns the range of the rounds as a share of their median. One round
// has none.
func Spread[T any](rounds []T, of func(T) Figure) Figure {
	s := sorted(rounds, of)
	if len(s) < 2 {
		return Missing()
	}
	return (s[len(s)-1] - s[0]) / Median(rounds, of)
}

func sorted[T any](rounds []T, of func(T) Figure) []Figure {
	var known []Figure
	for _, r := range rounds {
		if f := of(r); f.Known() {
			known = append(known, f)
		}
	}
	slices.Sort(known)
	return known
}
