package records

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/internal/cli/term"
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

// A layoutSearch works out a table's layout from its first rows.
type layoutSearch struct {
	r      *Reader
	sample []byte
	whole  bool // the sample reaches the end of the file
	quotes bool
}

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
	if at >= 0 && best.amongData(at) {
		line := best.rows[at].line
		first := best.rows[best.firstFull()]
		return layout{}, atLine(first.line, badRow("no column %q (found: %s); choose one with %s, or if the header is on line %d, use --skip-lines %d",
			missing.name, listNames(first.cells), missing.flag, line, line-1))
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

// amongData reports whether a row that holds the names may be data that does so
// by chance, as the country code ID would: a row above is as full, and no gap
// sets those apart as a preamble.
func (r reading) amongData(i int) bool {
	gapAbove := func(i int) bool { return i < len(r.rows) && r.rows[i].line > r.rows[i-1].lastLine+1 }
	if i == 0 || gapAbove(i) && !gapAbove(i+1) {
		return false
	}
	return slices.ContainsFunc(r.rows[:i], func(above sampleRow) bool { return above.filled() >= r.rows[i].filled() })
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
			// A lone cell is a title, unless it follows an unnamed column of keys.
			if row.filled() > 1 || row.cell(0) == "" && r.width == 2 || i+1 == len(r.rows) || r.rows[i+1].filled() == 1 {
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
	i := best.firstFull()
	row, top := best.rows[i], best.rows[0]
	var note string
	switch guess := guessRow(best.rows[i:], key.number-1); {
	case s.r.opts.NoHeader:
	case s.r.opts.Header:
		if guess == dataRow && i > 0 && i+1 < len(best.rows) && len(best.rows[i-1].cells) >= best.width {
			i-- // what looked like a title is a header with unnamed columns
		}
		return s.withHeader(best, i, key, value)
	case guess == unknownRow:
		return layout{}, atLine(row.line, badRow("cannot tell whether this row (%s) names the columns or is data; say which with --header or --no-header", listNames(row.cells)))
	case guess == headerRow:
		l, err := s.withHeader(best, i, key, value)
		l.notes = append(l.notes, fmt.Sprintf("line %d is taken as the header; --no-header makes it data", row.line))
		return l, err
	case guessRow(best.rows, key.number-1) != dataRow:
		return layout{}, atLine(top.line, badRow("cannot tell whether this row (%s) is a title, names the columns or is data; say which with --skip-lines %d, --header or --no-header",
			listNames(top.cells), row.line-1))
	default:
		note = fmt.Sprintf("line %d is taken as data; --header makes it the header", top.line)
	}
	width := max(best.width, 1)
	if !value.given && !key.given && width == 2 {
		value.number = 2
	}
	l, err := s.place(best, sampleRow{line: top.line, cells: make([]string, width)}, key, value)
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

type rowGuess uint8

const (
	unknownRow rowGuess = iota
	headerRow
	dataRow
)

// guessRow compares the first row's key with the keys below it. It is sure
// only if those all hold digits, and the first either holds none or has their
// very pattern.
func guessRow(rows []sampleRow, key int) rowGuess {
	pattern := func(row sampleRow) string {
		return digitRuns.ReplaceAllString(letterRuns.ReplaceAllString(row.cell(key), "a"), "0")
	}
	if name := foldName(rows[0].cell(key)); name == "key" || name == "id" {
		return headerRow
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

func (s *layoutSearch) withHeader(r reading, i int, key, value column) (layout, error) {
	header := r.rows[i]
	l, err := s.place(r, header, key, value)
	l.headerLine = header.line
	if i > 0 {
		l.notes = append(l.notes, fmt.Sprintf("ignored %s above the header on line %d (%s)", term.Plural(int64(i), "row"), header.line, listNames(header.cells)))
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
	if row := (*RowError)(nil); errors.As(err, &row) {
		row.Line = line
	}
	return err
}
