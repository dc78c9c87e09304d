package records

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A tableParser reads CSV, TSV and columns between blanks.
type tableParser struct {
	splitter
	layout
	r *Reader

	unquoted, decoded [2][]byte // scratch for the key and the value

	// mayHaveComments is set if the file or its header opens with #, and --comment is not given.
	mayHaveComments bool
	comments        int64 // lines passed over for that reason
	markedLine      int64 // the first line that starts with # and was read as data

	words   wordCounts
	nextKey int // the column of the row's next key, or 0 if it has no more
}

// excelSeparator is the line with which a file tells Excel its delimiter.
var excelSeparator = regexp.MustCompile(`^"?sep=([\t !#-~])"?[\r\n]`)

// skipExcelSeparator takes the delimiter from a first line that names it.
func (r *Reader) skipExcelSeparator() error {
	head, err := peekHead(r.scanner.in, false)
	if r.scanner.afterCR {
		head = bytes.TrimPrefix(head, []byte("\n"))
	}
	if m := excelSeparator.FindSubmatch(head); m != nil {
		r.opts.Delimiter = cmp.Or(r.opts.Delimiter, string(m[1]))
		_, err = r.scanner.next(singleLine{})
	}
	return err
}

// newTableParser works out the layout, and reads up to the first row of data.
func newTableParser(r *Reader) (*tableParser, error) {
	if err := r.skipExcelSeparator(); err != nil {
		return nil, err
	}
	sample, err := peekHead(r.scanner.in, false)
	if err != nil {
		return nil, err
	}
	search := r.newLayoutSearch(sample)
	found, err := search.run()
	// A list whose columns were not told apart looks like a table of one.
	var advice string
	if r.opts.Delimiter == "" && found.headerLine == 0 && found.columns <= 1 {
		advice = shapeOf(sample, r.opts.Comment).columnAdvice()
	}
	if row := (*RowError)(nil); errors.As(err, &row) && advice != "" {
		row.Reason += "; if the lines have columns, " + advice
	}
	if err != nil {
		return nil, err
	}
	if advice != "" {
		r.note("each whole line is taken as a key; %s; --format lines confirms whole lines", advice)
	}
	p := &tableParser{r: r, layout: found, splitter: search.splitter(found.separator)}
	p.mayHaveComments = r.opts.Comment == "" && (search.marker != "" || found.commented)
	if err := p.readHeader(search.marker); err != nil {
		return nil, err
	}
	for _, note := range found.notes {
		r.note("%s", note)
	}
	return p, nil
}

// readHeader passes over the header and what is above it, cutting the lines
// into rows just as the search did.
func (p *tableParser) readHeader(marker string) error {
	for s := &p.r.scanner; s.ended < p.headerLine; {
		var w watcher = &p.splitter
		if s.startsWith(marker) {
			w = singleLine{}
		}
		text, err := s.next(w)
		if err != nil {
			return err
		}
		if s.first == p.headerLine {
			p.r.header = bytes.Clone(text)
			break
		}
	}
	return nil
}

func (p *tableParser) feed(piece []byte, offset int) error {
	if err := p.splitter.feed(piece, offset); err != nil {
		return err
	}
	l := p.r.opts.valueLimit()
	switch len(p.spans) {
	case p.key:
		l = p.r.opts.keyLimit()
	case p.value:
	default:
		l.part = "field"
	}
	if !l.passedBy(offset+len(piece)-p.field.start-p.field.doubled, p.r.opts.Hex) {
		return nil
	}
	if p.open() && p.r.scanner.ended >= p.r.scanner.first {
		return fmt.Errorf("line %d opens a quote that is not closed within the %s bytes that a %s may have; if quotes are ordinary characters, use --no-quotes",
			p.r.scanner.first, term.Count(int64(l.bytes)), l.part)
	}
	return l.exceeded()
}

func (p *tableParser) parse(rec *Record) (blank bool, err error) {
	row := rec.Text
	p.endRow(row)
	filled := func(f span) bool { return !f.blank(row) }
	if p.r.opts.Raw && len(p.spans) > 1 {
		filled = func(f span) bool { return f.quoted || f.end > f.start }
	}
	// A program that quotes every field writes a trailing delimiter as ,"".
	tooWide := p.delimiter != blanks && len(p.spans) > p.columns && slices.ContainsFunc(p.spans[p.columns:], func(f span) bool {
		return filled(f) && f.end > f.start
	})
	switch {
	case !slices.ContainsFunc(p.spans, filled):
		return true, nil
	case p.mayHaveComments && p.skipsComment(rec, tooWide):
		return true, nil
	case p.stray:
		const reason = "text follows a closing quote in %s; write a quote inside quotes twice, or use --no-quotes"
		if bytes.ContainsAny(row, "\r\n") {
			// Good rows may have been swallowed, so this is not one row to skip.
			return false, fmt.Errorf("from line %d on, "+reason, rec.Line, term.Quote(row))
		}
		return false, badRow(reason, term.Quote(row))
	case len(p.spans) < p.minColumns:
		return false, badRow("%s has %s where the table has %d", term.Quote(row), term.Plural(int64(len(p.spans)), "column"), p.minColumns)
	case tooWide:
		return false, badRow("%s has %d columns where the table has %d; a field that holds %q must be in quotes", term.Quote(row), len(p.spans), p.columns, p.delimiter)
	case !p.r.opts.Raw && !filled(p.spans[p.key]):
		return false, badRow(`%s has no key in column %d; the empty key is written ""`, term.Quote(row), p.key+1)
	}
	if rec.Key, err = p.cell(row, p.spans[p.key], 0); err == nil && p.value >= 0 {
		f := p.spans[p.value]
		if p.valueOnward {
			f.end = p.spans[len(p.spans)-1].end
		}
		rec.Value, err = p.cell(row, f, 1)
	}
	if err == nil && p.delimiter == blanks {
		p.countWords(rec.Line)
	}
	return false, err
}

// skipsComment passes over a line that starts with # only if it could not be a
// row of the table. Without the user's word, one that could be is kept.
func (p *tableParser) skipsComment(rec *Record, tooWide bool) bool {
	row := rec.Text
	if !hasPrefix(bytes.TrimLeft(row, " "), "#") || bytes.ContainsAny(row, "\r\n") {
		return false
	}
	padded := len(p.spans) > 1 && isProse(row) && !slices.ContainsFunc(p.spans[1:], func(f span) bool { return !f.blank(row) })
	if tooWide || padded || p.stray || len(p.spans) < p.minColumns {
		p.comments++
		return true
	}
	p.markedLine = cmp.Or(p.markedLine, rec.Line)
	return false
}

func (p *tableParser) keySource() string {
	if p.keyName != "" {
		return fmt.Sprintf("column %d (%s)", p.key+1, term.Quote([]byte(p.keyName)))
	}
	return fmt.Sprintf("column %d", p.key+1)
}

func (p *tableParser) finish() {
	if p.comments > 0 {
		p.r.note("passed over %s among the rows", term.Plural(p.comments, "comment"))
	}
	if p.markedLine > 0 {
		p.r.note("line %d starts with # but could be a row, so it is read as one; --comment '#' passes over such lines", p.markedLine)
	}
	p.noteUnreadWords()
}

func (p *tableParser) cell(row []byte, f span, scratch int) ([]byte, error) {
	text := f.text(&p.unquoted[scratch], row)
	if !f.quoted {
		text = p.r.trim(text)
	}
	return p.r.content(&p.decoded[scratch], text)
}
