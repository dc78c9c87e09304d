package records

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A tableParser reads CSV and TSV.
type tableParser struct {
	splitter
	layout
	r *Reader

	unquoted, decoded [2][]byte // scratch for the key and the value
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
	quotes := !r.opts.NoQuotes && (!r.opts.Raw || r.opts.Format != TSV)
	search := layoutSearch{r: r, sample: sample, whole: len(sample) < bufferBytes, quotes: quotes}
	found, err := search.run()
	if err != nil {
		return nil, err
	}
	p := &tableParser{r: r, layout: found, splitter: splitter{delimiter: found.separator, quotes: quotes}}
	for r.scanner.ended < found.headerLine {
		text, err := r.scanner.next(&p.splitter)
		if err != nil {
			return nil, err
		}
		if r.scanner.first == found.headerLine {
			r.header = bytes.Clone(text)
			break
		}
	}
	for _, note := range found.notes {
		r.note("%s", note)
	}
	return p, nil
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
	p.endField(len(row))
	filled := func(f span) bool { return !f.blank(row) }
	if p.r.opts.Raw && len(p.spans) > 1 {
		filled = func(f span) bool { return f.quoted || f.end > f.start }
	}
	switch {
	case !slices.ContainsFunc(p.spans, filled):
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
	case len(p.spans) > p.columns && slices.ContainsFunc(p.spans[p.columns:], filled):
		return false, badRow("%s has %d columns where the table has %d; a field that holds %q must be in quotes", term.Quote(row), len(p.spans), p.columns, p.delimiter)
	case !p.r.opts.Raw && !filled(p.spans[p.key]):
		return false, badRow(`%s has no key in column %d; the empty key is written ""`, term.Quote(row), p.key+1)
	}
	if rec.Key, err = p.cell(row, p.key, 0); err == nil && p.value >= 0 {
		rec.Value, err = p.cell(row, p.value, 1)
	}
	return false, err
}

func (p *tableParser) cell(row []byte, column, scratch int) ([]byte, error) {
	f := p.spans[column]
	text := f.text(&p.unquoted[scratch], row)
	if !f.quoted {
		text = p.r.trim(text)
	}
	return p.r.content(&p.decoded[scratch], text)
}
