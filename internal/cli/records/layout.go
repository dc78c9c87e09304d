package records

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A layout says where a table's keys and values are.
type layout struct {
	separator  byte
	headerLine int64 // 0 if there is no header
	commented  bool  // a name in the header has a # before it
	key, value int   // columns from 0; value is -1 if there is none
	columns    int   // a row may have only blank fields beyond these
	minColumns int
	keyName    string // in the header
	// Between blanks, every word from the key's column on may be a key, and the
	// value may run to the end of the row.
	keysOnward, valueOnward bool
	notes                   []string
}

// A layoutSearch works out a table's layout from its first rows.
type layoutSearch struct {
	r      *Reader
	sample []byte
	whole  bool // the sample reaches the end of the file
	quotes bool
	marker string // starts a comment: --comment, or # if the file opens with one
}

func (r *Reader) newLayoutSearch(sample []byte) *layoutSearch {
	quotes := !r.opts.NoQuotes && (!r.opts.Raw || r.opts.Format != TSV)
	s := &layoutSearch{r: r, sample: sample, whole: len(sample) < bufferBytes, quotes: quotes, marker: r.opts.Comment}
	if s.marker == "" && hasPrefix(trimSpace(sample), "#") {
		s.marker = "#"
	}
	return s
}

func (s *layoutSearch) run() (layout, error) {
	opts := &s.r.opts
	given, _ := opts.delimiter()
	key, err := parseColumn("--key", opts.Key, "key", given == blanks)
	if err != nil {
		return layout{}, err
	}
	value, err := parseColumn("--value", opts.Value, "value", given == blanks)
	if err != nil {
		return layout{}, err
	}
	readings := s.readings()
	if len(readings[0].rows) == 0 && s.marker != "" {
		if l, found, err := s.byNameInComments(readings, key, value); found && !opts.NoHeader {
			return l, err
		}
		if opts.Comment == "" {
			// Every line starts with #, as in a list of colours.
			s.marker = ""
			readings = s.readings()
		}
	}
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
	if at >= 0 && !best.amongData(at) {
		return s.withHeader(best, at, key, value)
	}
	if l, found, err := s.byNameInComments(readings, key, value); found {
		return l, err
	}
	if !key.marked {
		// A spreadsheet saves a commented header as a row, with a column "# id".
		key, value := key, value
		key.marked, value.marked = true, true
		if l, err := s.byName(readings, key, value); err == nil {
			l.commented = true
			return l, nil
		}
	}
	if at >= 0 {
		line := best.rows[at].line
		first := best.rows[best.firstFull()]
		return layout{}, atLine(first.line, badRow("no column %q (found: %s); choose one with %s, or if the header is on line %d, use --skip-lines %d",
			missing.name, listNames(first.cells), missing.flag, line, line-1))
	}
	rows := readings[0].rows[readings[0].firstFull():]
	row := rows[0]
	comment, commented := readings[0].commentedHeader()
	if commented {
		row = comment
	}
	if value.given && key.in(row) {
		missing = value
	}
	if err := s.r.checkText([]byte(strings.Join(row.cells, ", "))); err != nil {
		return layout{}, atLine(row.line, err)
	}
	advice := "choose one with " + missing.flag
	if below := s.adviceForBuriedHeader(readings[0], key, value); below != "" {
		advice += ", or " + below
	} else if !key.given && !s.r.opts.Header && !commented {
		switch column := likelyKey(rows); {
		case column > 0:
			advice = "this row looks like data: " + takes(fmt.Sprintf("--no-header --key %d", column+1), row.cell(column))
		case !startsWithNames(rows):
			advice += ", or if this row is data, " + takes("--no-header", row.cell(0))
		}
	}
	return layout{}, atLine(row.line, badRow("no column %q (found: %s); %s", missing.name, listNames(row.cells), advice))
}

// takes words a piece of advice so that the user can see whether it is right.
func takes(flags, key string) string {
	return fmt.Sprintf("%s takes keys such as %s", flags, QuoteKey([]byte(key), false))
}

// byNameInComments takes for the header the last comment above the rows that
// holds the names, and has as many columns as they have.
func (s *layoutSearch) byNameInComments(readings []reading, key, value column) (l layout, found bool, err error) {
	if !key.named() && !value.given || !key.named() && !value.named() {
		return l, false, nil
	}
	for _, r := range readings {
		for _, row := range slices.Backward(r.comments) {
			if key.in(row) && (!value.given || value.in(row)) && r.fits(row) {
				l, err = s.withCommentedHeader(r, row, key, value)
				return l, true, err
			}
		}
		if r.support() > 0 {
			break // a delimiter that splits fewer rows is not the table's
		}
	}
	return l, false, nil
}

// fits reports whether a comment has the table's number of columns.
func (r reading) fits(comment sampleRow) bool {
	return len(r.rows) == 0 || comment.extent() >= r.used && comment.extent() <= r.width
}

// commentedHeader returns the last comment that could name the columns, unless
// the rows have names of their own.
func (r reading) commentedHeader() (sampleRow, bool) {
	if r.used < 2 || r.separator == blanks || startsWithNames(r.rows[r.firstFull():]) {
		return sampleRow{}, false
	}
	for _, row := range slices.Backward(r.comments) {
		if row.line < r.rows[0].line && r.fits(row) {
			return row, true
		}
	}
	return sampleRow{}, false
}

func (s *layoutSearch) withCommentedHeader(r reading, header sampleRow, key, value column) (layout, error) {
	l, err := s.place(r, header, key, value)
	l.headerLine = header.line
	l.notes = append(l.notes, fmt.Sprintf("the comment on line %d is taken as the header (%s)", header.line, listNames(header.cells)))
	return l, err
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
		// A header need not have the delimiter that ends each row below it.
		wide := len(row.cells) >= r.width || r.used > 1 && row.filled() >= r.used
		if wide && (i+1 == len(r.rows) || row.filled() >= min(r.width-1, r.rows[i+1].filled())) {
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
	comment, commented := best.commentedHeader()
	var note string
	switch guess := guessRow(best.rows[i:], key.number-1); {
	case s.r.opts.NoHeader:
	case best.separator == blanks && s.r.opts.Header:
		return s.withHeader(best, 0, key, value)
	case best.separator == blanks: // such lists seldom have a header, and a wrong guess would lose a key
	case commented:
		return s.withCommentedHeader(best, comment, key, value)
	case s.r.opts.Header:
		return s.withDeclaredHeader(best, i, guess, key, value)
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
	if best.separator == blanks {
		width = len(slices.MaxFunc(best.rows, func(a, b sampleRow) int { return len(a.cells) - len(b.cells) }).cells)
	}
	if !value.given && !key.given && (width == 2 || best.used == 2) {
		value.number = 2
	}
	if column := likelyKey(best.rows); !key.given && column > 0 && isRanked(best.rows) {
		note = "the keys are the numbers 1, 2 and so on of column 1; if those are ranks, " + takes(fmt.Sprintf("--key %d", column+1), top.cell(column))
	}
	l, err := s.place(best, sampleRow{line: top.line, cells: make([]string, width)}, key, value)
	if best.separator != blanks {
		l.minColumns = max(l.minColumns, best.used)
	}
	if note != "" {
		l.notes = append(l.notes, note)
	}
	return l, err
}

// withDeclaredHeader finds the header that --header promises. Row i is the first
// full one, but if the header is above it, taking that row would lose a key.
func (s *layoutSearch) withDeclaredHeader(r reading, i int, guess rowGuess, key, value column) (layout, error) {
	if i == 0 || i+1 == len(r.rows) && r.rows[i-1].filled() == 1 {
		return s.withHeader(r, i, key, value)
	}
	row, above := r.rows[i], r.rows[i-1]
	switch {
	case guess == dataRow && i+1 < len(r.rows) && len(above.cells) >= r.width:
		i-- // what looked like a title is a header with unnamed columns
	case startsWithNames(r.rows[i:]) || above.lastLine+1 < row.line:
	case guess == dataRow || above.filled() > 1 && len(above.cells) < r.width:
		return layout{}, atLine(above.line, badRow("cannot tell whether the header is this row (%s) or the wider one below (%s); use --skip-lines %d, with --header if that one is the header, or with --no-header if it is data",
			listNames(above.cells), listNames(row.cells), row.line-1))
	}
	return s.withHeader(r, i, key, value)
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
	l = layout{separator: r.separator, value: -1, columns: len(names.cells), keysOnward: key.onward, valueOnward: value.onward}
	if l.key, err = key.index(names); err != nil {
		return l, atLine(names.line, err)
	}
	l.keyName = names.cell(l.key)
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
	for l.minColumns > max(l.key, l.value)+1 && (names.cells[l.minColumns-1] == "" || r.separator == blanks) {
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
