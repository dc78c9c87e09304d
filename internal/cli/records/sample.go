package records

import (
	"bufio"
	"bytes"
	"cmp"
	"regexp"
	"slices"
)

// sampleRows is how many rows are examined for the header and the delimiter.
const sampleRows = 100

// A sampleRow is one of the first rows that are not blank.
type sampleRow struct {
	line, lastLine int64
	cells          []string
}

func (row sampleRow) cell(i int) string {
	if i < len(row.cells) {
		return row.cells[i]
	}
	return ""
}

func (row sampleRow) filled() (n int) {
	for _, c := range row.cells {
		if c != "" {
			n++
		}
	}
	return n
}

// A reading is the sample as one delimiter splits it.
type reading struct {
	separator byte
	rows      []sampleRow
	width     int // the commonest number of columns
	agreeing  int // rows of that width
}

// ownHeader starts a Writer's files, whose rows must not sway the search.
var ownHeader = regexp.MustCompile(`^key(?:([,\t])value)?\n`)

// readings splits the sample at each possible delimiter, the likeliest first.
func (s *layoutSearch) readings() []reading {
	separators := []byte(",;\t|")
	if given, _ := s.r.opts.delimiter(); given != 0 {
		separators = []byte{given}
	} else if m := ownHeader.FindSubmatch(s.sample); m != nil && len(m[1]) > 0 {
		separators = m[1]
	} else if m != nil {
		separators = []byte{s.r.opts.Format.delimiter()}
	} else if s.r.opts.Format == TSV && bytes.IndexByte(s.sample, '\t') >= 0 {
		separators = []byte{'\t'}
	} else if s.r.opts.Format == TSV {
		separators = []byte("\t,;|")
	}
	var readings []reading
	for _, separator := range separators {
		readings = append(readings, s.split(separator))
	}
	slices.SortStableFunc(readings, func(a, b reading) int { return cmp.Compare(b.support(), a.support()) })
	return readings
}

// support counts the rows that speak for the delimiter.
func (r reading) support() int {
	if r.width < 2 {
		return 0
	}
	return r.agreeing
}

func (s *layoutSearch) split(separator byte) reading {
	sample := s.sample
	if !s.whole && s.quotes {
		// Closes a quote that the end of the sample may have cut.
		sample = append(slices.Clip(sample), '"')
	}
	rows := scanner{
		in: bufio.NewReader(bytes.NewReader(sample)), limit: s.r.scanner.limit,
		ended: s.r.scanner.ended, afterCR: s.r.scanner.afterCR,
	}
	fields := splitter{delimiter: separator, quotes: s.quotes}
	result := reading{separator: separator}
	widths := map[int]int{}
	var buf []byte
	for len(result.rows) < sampleRows {
		text, err := rows.next(&fields)
		if err != nil {
			break
		}
		fields.endField(len(text))
		if !slices.ContainsFunc(fields.spans, func(f span) bool { return !f.blank(text) }) {
			continue
		}
		row := sampleRow{line: rows.first, lastLine: rows.ended}
		for _, f := range fields.spans {
			row.cells = append(row.cells, string(trimSpace(f.text(&buf, text))))
		}
		result.rows = append(result.rows, row)
		if n := len(row.cells); !fields.stray {
			widths[n]++
			if cmp.Or(cmp.Compare(widths[n], result.agreeing), cmp.Compare(n, result.width)) > 0 {
				result.width, result.agreeing = n, widths[n]
			}
		}
	}
	return result
}
