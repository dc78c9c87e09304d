package records

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/internal/term"
)

// A layout says where a table's keys and values are.
type layout struct {
	separator  byte
	headerLine int64 // 0 if there is no header
	key, value int   // columns from 0; value is -1 if there is none
	columns    int   // a row may have only blank fields beyond these
	minColumns int
	notes      []string
}

// sampleRows is how many rows are examined for the header and the delimiter.
const sampleRows = 100

// A sampleRow is one of the first rows that are not blank.
type sampleRow struct {
	line  int64
	cells []string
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

// A layoutSearch works out a table's layout from its first rows.
type layoutSearch struct {
	r      *Reader
	sample []byte
	whole  bool // the sample reaches the end of the file
	quotes bool
}

// excelSeparator is the line with which a file tells Excel its delimiter.
var excelSeparator = regexp.MustCompile(`^"?sep=([^"\r\n])"?[\r\n]`)

// ownHeader starts a Writer's files, whose rows must not sway the search.
var ownHeader = regexp.MustCompile(`^key(?:([,\t])value)?\n`)

func (s *layoutSearch) run() (layout, error) {
	opts := &s.r.opts
	key, err := parseColumn("--key", opts.Key, "key")
	if err != nil {
		return layout{}, err
	}
	value, err := parseColumn("--value", opts.Value, "value")
	if err != nil {
		return layout{}, err
	}
	readings := s.readings()
	if len(readings[0].rows) == 0 {
		// No rows, or a first row whose fault the parser will report.
		return layout{separator: readings[0].separator, value: -1, columns: 1}, nil
	}
	byName := key.given && key.named() || value.given && value.named()
	if byName && opts.NoHeader {
		return layout{}, errors.New("with --no-header, choose columns by number, such as --key 1")
	}
	if !opts.NoHeader && (byName || !key.given) {
		return s.byName(readings, key, value)
	}
	return s.byNumber(readings, key, value)
}

// readings splits the sample at each possible delimiter, the likeliest first.
func (s *layoutSearch) readings() []reading {
	separators := []byte(",;\t|")
	if given, _ := s.r.opts.delimiter(); given != 0 {
		separators = []byte{given}
	} else if m := excelSeparator.FindSubmatch(s.sample); m != nil {
		separators = m[1]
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
		row := sampleRow{line: rows.first}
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

// byName takes for the header the first row that holds the names asked for,
// split by the delimiter that finds the most columns in it.
func (s *layoutSearch) byName(readings []reading, key, value column) (layout, error) {
	missing := key
	if !key.named() {
		missing = value
	}
	var best reading
	at := -1
	for _, reading := range readings {
		for i, row := range reading.rows {
			if !key.in(row) || isTitle(row, readings[0], key) {
				continue
			}
			if value.given && !value.in(row) {
				missing = value
				continue
			}
			if at < 0 || cmp.Or(cmp.Compare(best.rows[at].line, row.line), cmp.Compare(len(row.cells), len(best.rows[at].cells))) > 0 {
				best, at = reading, i
			}
			break
		}
	}
	if at >= 0 {
		return s.withHeader(best, at, key, value)
	}
	row := readings[0].rows[readings[0].firstFull()]
	if err := s.r.checkText([]byte(strings.Join(row.cells, ", "))); err != nil {
		return layout{}, atLine(row.line, err)
	}
	advice := "choose one with " + missing.flag
	if !key.given && !s.r.opts.Header {
		advice += ", or use --no-header if this row is data"
	}
	return layout{}, atLine(row.line, badRow("no column %q (found: %s); %s", missing.name, listNames(row.cells), advice))
}

// isTitle reports whether a row is a lone cell above the real header, as when
// a list of e-mail addresses has the title "Email".
func isTitle(row sampleRow, likeliest reading, key column) bool {
	return row.filled() == 1 && key.named() && slices.ContainsFunc(likeliest.rows, func(below sampleRow) bool {
		return below.line > row.line && below.filled() > 1 && key.in(below)
	})
}

// firstFull returns the first row that is not a title or a row of group names.
func (r reading) firstFull() int {
	for i, row := range r.rows {
		if len(row.cells) >= r.width && (i+1 == len(r.rows) || row.filled() >= min(r.width-1, r.rows[i+1].filled())) {
			if row.filled() > 1 || i+1 == len(r.rows) || r.rows[i+1].filled() == 1 {
				return i
			}
		}
	}
	return 0
}

func (s *layoutSearch) byNumber(readings []reading, key, value column) (layout, error) {
	best := readings[0]
	if len(readings) > 1 && best.support() > 0 && best.support() == readings[1].support() {
		return layout{}, fmt.Errorf("both %q and %q could separate the columns; choose with --delimiter", best.separator, readings[1].separator)
	}
	if !key.given {
		key.number = 1
	}
	if s.r.opts.Header {
		return s.withHeader(best, best.firstFull(), key, value)
	}
	var note string
	if !s.r.opts.NoHeader {
		i := best.firstFull()
		row := best.rows[i]
		switch isHeader, sure := guessHeader(best.rows[i:], key.number-1); {
		case !sure:
			return layout{}, atLine(row.line, badRow("cannot tell whether this row (%s) names the columns or is data; say which with --header or --no-header", listNames(row.cells)))
		case isHeader:
			l, err := s.withHeader(best, i, key, value)
			l.notes = append(l.notes, fmt.Sprintf("line %d is taken as the header; --no-header makes it data", row.line))
			return l, err
		}
		note = fmt.Sprintf("line %d is taken as data; --header makes it the header", row.line)
	}
	width := max(best.width, 1)
	if !value.given && !key.given && width == 2 {
		value.number = 2
	}
	l, err := s.place(best, sampleRow{line: best.rows[0].line, cells: make([]string, width)}, key, value)
	l.minColumns = width
	if note != "" {
		l.notes = append(l.notes, note)
	}
	return l, err
}

var (
	digitRuns  = regexp.MustCompile(`[0-9]+`)
	letterRuns = regexp.MustCompile(`\pL+`)
)

// guessHeader compares the first row's key with the keys below it. It is sure
// only if those all hold digits, and the first either holds none or has their
// very pattern.
func guessHeader(rows []sampleRow, key int) (isHeader, sure bool) {
	pattern := func(row sampleRow) string {
		return digitRuns.ReplaceAllString(letterRuns.ReplaceAllString(row.cell(key), "a"), "0")
	}
	if name := foldName(rows[0].cell(key)); name == "key" || name == "id" {
		return true, true
	}
	first, alike := pattern(rows[0]), true
	for _, row := range rows[1:] {
		p := pattern(row)
		if !strings.Contains(p, "0") {
			return false, false
		}
		alike = alike && p == first
	}
	if strings.Contains(first, "0") {
		return false, alike
	}
	return true, len(rows) > 1
}

func (s *layoutSearch) withHeader(r reading, i int, key, value column) (layout, error) {
	header := r.rows[i]
	l, err := s.place(r, header, key, value)
	l.headerLine = header.line
	if i > 0 {
		l.notes = append(l.notes, fmt.Sprintf("ignored %s above the header on line %d", term.Plural(int64(i), "row"), header.line))
	}
	return l, err
}

// place finds the columns among a row of names.
func (s *layoutSearch) place(r reading, names sampleRow, key, value column) (l layout, err error) {
	l = layout{separator: r.separator, value: -1, columns: len(names.cells)}
	if l.key, err = key.index(names); err != nil {
		return l, atLine(names.line, err)
	}
	switch {
	case !s.r.opts.readsValueField():
	case value.given || value.in(names):
		if l.value, err = value.index(names); err != nil {
			return l, atLine(names.line, err)
		}
	case l.columns > 1:
		l.notes = append(l.notes, noValuesNote)
	}
	l.minColumns = l.columns
	for l.minColumns > max(l.key, l.value)+1 && names.cells[l.minColumns-1] == "" {
		l.minColumns--
	}
	return l, nil
}

const noValuesNote = "values are left empty; choose them with --value or --whole-row"

func atLine(line int64, err error) error {
	if row, ok := errors.AsType[*RowError](err); ok {
		row.Line = line
	}
	return err
}
