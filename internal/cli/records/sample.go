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

// extent returns the number of cells without the empty ones at the end.
func (row sampleRow) extent() int {
	n := len(row.cells)
	for n > 0 && row.cells[n-1] == "" {
		n--
	}
	return n
}

// A reading is the sample as one delimiter splits it.
type reading struct {
	separator byte
	rows      []sampleRow
	width     int // the commonest number of columns
	agreeing  int // rows of that width
	used      int // width, less the last columns if those rows leave them all empty
	// comments are the marked lines down to the first row, each split with its
	// marker and then without. One of them may be the header.
	comments []sampleRow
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

func (s *layoutSearch) scanSample() scanner {
	sample := s.sample
	if !s.whole && s.quotes {
		// Closes a quote that the end of the sample may have cut.
		sample = append(slices.Clip(sample), '"')
	}
	return scanner{
		in: bufio.NewReader(bytes.NewReader(sample)), limit: s.r.scanner.limit,
		ended: s.r.scanner.ended, afterCR: s.r.scanner.afterCR,
	}
}

func (s *layoutSearch) split(separator byte) reading {
	rows, fields := s.scanSample(), s.splitter(separator)
	result := reading{separator: separator}
	widths := map[int]int{}
	for len(result.rows) < sampleRows {
		marked := rows.startsWith(s.marker)
		var w watcher = &fields
		if marked {
			w = singleLine{}
		}
		text, err := rows.next(w)
		if err != nil {
			break
		}
		row := sampleRow{line: rows.first, lastLine: rows.ended}
		if !marked {
			row.cells = fields.cells(text)
		} else {
			row.cells = fields.cellsOfLine(text)
			if len(result.rows) == 0 {
				bare := row
				bare.cells = fields.cellsOfLine(bytes.TrimLeft(text, s.marker+" "))
				result.comments = append(result.comments, row, bare)
			}
			// Unless the user names the marker, "#fff,white" may be data.
			if s.r.opts.Comment != "" || len(row.cells) == 1 || isProse(text) {
				continue
			}
		}
		if row.cells == nil {
			continue
		}
		result.rows = append(result.rows, row)
		if n := len(row.cells); !fields.stray {
			widths[n]++
			if cmp.Or(cmp.Compare(widths[n], result.agreeing), cmp.Compare(n, result.width)) > 0 {
				result.width, result.agreeing = n, widths[n]
			}
		}
	}
	for _, row := range result.rows {
		if len(row.cells) == result.width {
			result.used = max(result.used, row.extent())
		}
	}
	return result
}

func (s *layoutSearch) splitter(separator byte) splitter {
	return splitter{delimiter: separator, quotes: s.quotes, comment: s.r.opts.Comment}
}

// cells returns the fields of the row that was fed, or nil if it is blank.
func (s *splitter) cells(row []byte) (cells []string) {
	s.endRow(row)
	if !slices.ContainsFunc(s.spans, func(f span) bool { return !f.blank(row) }) {
		return nil
	}
	var buf []byte
	for _, f := range s.spans {
		cells = append(cells, string(trimSpace(f.text(&buf, row))))
	}
	return cells
}

// cellsOfLine splits one line by itself. It returns nil if that cannot be done.
func (s *splitter) cellsOfLine(line []byte) []string {
	if s.begin(); s.feed(line, 0) != nil || s.open() {
		return nil
	}
	return s.cells(line)
}
