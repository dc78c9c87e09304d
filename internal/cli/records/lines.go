package records

import (
	"bytes"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// singleLine watches rows that end with their line, and has no objections.
type singleLine struct{}

func (singleLine) begin()                 {}
func (singleLine) feed([]byte, int) error { return nil }
func (singleLine) open() bool             { return false }

// A lineParser reads one key a line.
type lineParser struct {
	singleLine
	r   *Reader
	key []byte
}

func (p *lineParser) feed(piece []byte, offset int) error {
	if l := p.r.opts.keyLimit(); l.passedBy(offset+len(piece), p.r.opts.Hex) {
		return l.exceeded()
	}
	return nil
}

func (p *lineParser) parse(rec *Record) (blank bool, err error) {
	text := rec.Text
	if !p.r.opts.Raw {
		if text = cutComment(text, p.r.opts.Comment); len(trimSpace(text)) == 0 {
			return true, nil
		}
		if bytes.IndexByte(text, 0) >= 0 {
			return false, badRow("%s holds a NUL byte; for UTF-16 use --encoding utf-16le, and for binary keys --raw", term.Quote(rec.Text))
		}
	}
	rec.Key, err = p.r.content(&p.key, p.r.trim(text))
	return false, err
}

func (p *lineParser) keySource() string { return "the whole" }

func (p *lineParser) finish() {}
