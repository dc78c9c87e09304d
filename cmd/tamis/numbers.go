package main

import (
	"strconv"
	"strings"
)

const (
	// negligibleReads is one read in a billion misses. The formulas go far lower
	// for a filter that is nearly empty, but no store could show the difference.
	negligibleReads = 1e-9
	// leastRate is about the chance that two keys share their 64-bit hash, which
	// no filter can beat.
	leastRate = 1e-19
)

func readsPerMiss(reads float64) string {
	if reads > 0 && reads < negligibleReads {
		return "under 1e-9"
	}
	return significant(reads)
}

// percent formats a rate with three significant digits.
func percent(rate float64) string {
	if rate > 0 && rate < leastRate {
		return "under " + significant(100*leastRate) + "%"
	}
	return significant(100*rate) + "%"
}

// significant formats x with three digits, or with all that precede its point.
func significant(x float64) string {
	if x < 1e-4 {
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	// The exponent is taken after rounding, which may carry: 99.96 is 100.
	_, exponent, _ := strings.Cut(strconv.FormatFloat(x, 'e', 2, 64), "e")
	power, _ := strconv.Atoi(exponent) // 0 if x is not finite
	return strconv.FormatFloat(x, 'f', max(0, 2-power), 64)
}

func bitsPer(bytes, keys int64) float64 {
	if keys == 0 {
		return 0
	}
	return 8 * float64(bytes) / float64(keys)
}
