package records

import (
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	digitRuns  = regexp.MustCompile(`[0-9]+`)
	letterRuns = regexp.MustCompile(`\pL+`)
)

type rowGuess uint8

const (
	unknownRow rowGuess = iota
	headerRow
	dataRow
)

// guessRow compares the first row's key with the keys below it. It is sure
// only if those all hold digits, and the first either holds none or has their
// very pattern; or if they are digests of one length, or the rows are ranked.
func guessRow(rows []sampleRow, key int) rowGuess {
	pattern := func(row sampleRow) string {
		return digitRuns.ReplaceAllString(letterRuns.ReplaceAllString(row.cell(key), "a"), "0")
	}
	if name := foldName(rows[0].cell(key)); name == "key" || name == "id" {
		return headerRow
	}
	if digest := rows[0].cell(key); isDigest(digest) && everyCell(rows, key, func(c string) bool { return len(c) == len(digest) }) || len(rows) > 2 && isRanked(rows) {
		return dataRow
	}
	first, alike := pattern(rows[0]), true
	for _, row := range rows[1:] {
		p := pattern(row)
		if !strings.Contains(p, "0") {
			return unknownRow
		}
		alike = alike && p == first
	}
	switch hasDigits := strings.Contains(first, "0"); {
	case hasDigits && alike:
		return dataRow
	case !hasDigits && len(rows) > 1:
		return headerRow
	}
	return unknownRow
}

// startsWithNames reports whether any column shows the first row to be a header.
func startsWithNames(rows []sampleRow) bool {
	for i, cell := range rows[0].cells[:min(len(rows[0].cells), mostGuessed)] {
		if cell != "" && guessRow(rows, i) == headerRow {
			return true
		}
	}
	return false
}

// mostGuessed bounds the columns that a guess looks at.
const mostGuessed = 32

// likelyKey returns the column, from 0, to suggest for the keys. That is the
// first, unless it holds ranks, counts or one repeated word, and a later one
// holds distinct names.
func likelyKey(rows []sampleRow) int {
	oneWord := len(rows) > 1 && everyCell(rows, 0, func(cell string) bool { return cell == rows[0].cell(0) })
	if !oneWord && !everyCell(rows, 0, isSmallNumber) {
		return 0
	}
	for i := 1; i < min(len(rows[0].cells), mostGuessed); i++ {
		seen := map[string]bool{"": true}
		if everyCell(rows, i, func(cell string) bool {
			_, err := strconv.ParseFloat(cell, 64)
			repeated := seen[cell]
			seen[cell] = true
			return err != nil && !repeated
		}) {
			return i
		}
	}
	return 0
}

// isRanked reports whether the first column numbers the rows: 1, 2, 3.
func isRanked(rows []sampleRow) bool {
	rank := 0
	return len(rows) > 1 && everyCell(rows, 0, func(cell string) bool {
		rank++
		return cell == strconv.Itoa(rank)
	})
}

func everyCell(rows []sampleRow, column int, holds func(string) bool) bool {
	return !slices.ContainsFunc(rows, func(row sampleRow) bool { return !holds(row.cell(column)) })
}

func isSmallNumber(cell string) bool {
	_, err := strconv.ParseUint(cell, 10, 20)
	return err == nil
}

func isDigest(cell string) bool {
	return len(cell) >= 32 && strings.Trim(cell, "0123456789abcdefABCDEF") == ""
}

func isAddress(cell string) bool {
	_, err := netip.ParseAddr(cell)
	return err == nil
}
