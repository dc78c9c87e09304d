package records

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/tamisdb/tamis/internal/cli/term"
)

const (
	ldbArrow   = " ==> "
	ldbTrailer = "Keys in range: "
)

// An ldbParser reads the output of RocksDB's `ldb dump --hex`.
type ldbParser struct {
	singleLine
	r          *Reader
	arrow      int   // the offset of the row's '>', or -1
	rows       int64 // since the last trailer
	closed     bool  // the last line so far is a trailer
	key, value []byte
}

func (p *ldbParser) begin() {
	p.arrow = -1
	p.rows++
}

func (p *ldbParser) feed(piece []byte, offset int) error {
	if p.arrow < 0 {
		if i := bytes.IndexByte(piece, '>'); i >= 0 {
			p.arrow = offset + i
		}
	}
	l, n := p.r.opts.keyLimit(), offset+len(piece)
	if p.arrow >= 0 {
		l, n = p.r.opts.valueLimit(), n-p.arrow
	}
	if l.passedBy(n, true) {
		return l.exceeded()
	}
	return nil
}

func (p *ldbParser) parse(rec *Record) (blank bool, err error) {
	text := trimSpace(rec.Text)
	if len(text) == 0 {
		p.rows--
		return true, nil
	}
	if count, ok := bytes.CutPrefix(text, []byte(ldbTrailer)); ok {
		// Fewer rows are no error: people filter dumps with grep.
		if n, err := strconv.ParseInt(string(count), 10, 64); err == nil && n != p.rows-1 {
			p.r.note("line %d counts %s, but the dump holds %s", rec.Line, term.Plural(n, "key"), term.Count(p.rows-1))
		}
		p.rows, p.closed = 0, true
		return true, nil
	}
	p.closed = false
	// Half a value in hexadecimal looks like a whole one.
	if p.r.scanner.unended && !p.r.opts.AcceptLastLine {
		return false, badRow("the last line, %s, has no line end, so the dump may be cut short; if the line is whole, use --accept-last-line", term.Quote(text))
	}
	key, value, ok := bytes.Cut(text, []byte(ldbArrow))
	if !ok || !hasPrefix(key, "0x") || !hasPrefix(value, "0x") {
		return false, badRow("%s is not of the form 0xKEY ==> 0xVALUE, which ldb dump --hex writes", term.Quote(text))
	}
	if rec.Key, err = hexContent(&p.key, key); err == nil && p.r.opts.readsValueField() {
		rec.Value, err = hexContent(&p.value, value)
	}
	return false, err
}

func (p *ldbParser) keySource() string { return "column 1" }

func (p *ldbParser) finish() {
	if !p.closed {
		p.r.note("the dump lacks its closing count, %q; if ldb dump wrote it, it is cut short", ldbTrailer+"N")
	}
}

func appendLDB(dst, key, value []byte) []byte {
	return fmt.Appendf(dst, "0x%X"+ldbArrow+"0x%X", key, value)
}
