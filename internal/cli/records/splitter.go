package records

import (
	"bytes"
)

// maxColumns bounds the memory that a row of bare delimiters can take.
const maxColumns = 1 << 16

// A span is the place of one field in its row, without its quotes.
type span struct {
	start, end int
	quoted     bool
	doubled    int // quotes written twice
}

type splitState uint8

const (
	beforeField splitState = iota // only spaces so far
	inPlain
	inQuotes
	atQuote // in quotes, just past one that closes them unless another follows
	afterQuotes
)

// A splitter finds the fields of a row of CSV or TSV. It stands in for
// encoding/csv, which holds a row of any size, turns a quoted CRLF into LF, and
// does not tell an empty field from "".
type splitter struct {
	delimiter byte
	quotes    bool
	comment   string // between blanks, a word that starts so ends the row

	state splitState
	field span // the unfinished one
	spans []span
	stray bool // text follows a closing quote
}

func (s *splitter) begin() {
	s.state, s.field, s.spans, s.stray = beforeField, span{}, s.spans[:0], false
}

func (s *splitter) open() bool { return s.state == inQuotes }

func (s *splitter) feed(piece []byte, offset int) error {
	if s.delimiter == blanks {
		s.feedWords(piece, offset)
	} else {
		s.feedFields(piece, offset)
	}
	if len(s.spans) >= maxColumns {
		return badRow("the row has more than the limit of %d columns", maxColumns)
	}
	return nil
}

// feedWords splits at runs of blanks. Quotes mean nothing there.
func (s *splitter) feedWords(piece []byte, offset int) {
	for i, c := range piece {
		switch {
		case c != ' ' && c != '\t':
			s.state = inPlain
		case s.state == inPlain:
			s.endField(offset + i)
		default:
			s.field.start = offset + i + 1
		}
	}
}

func (s *splitter) feedFields(piece []byte, offset int) {
	for i := 0; i < len(piece); i++ {
		if s.state == inPlain || s.state == inQuotes {
			stop := s.delimiter
			if s.state == inQuotes {
				stop = '"'
			}
			n := bytes.IndexByte(piece[i:], stop)
			if n < 0 {
				break
			}
			i += n
		}
		switch c := piece[i]; {
		case s.state == inQuotes:
			s.state, s.field.end = atQuote, offset+i
		case c == s.delimiter:
			s.endField(offset + i)
		case s.state == atQuote && c == '"':
			s.state = inQuotes
			s.field.doubled++
		case s.state != beforeField:
			s.state = afterQuotes
			s.stray = s.stray || c != ' ' && c != '\t'
		case c == '"' && s.quotes:
			s.state, s.field = inQuotes, span{start: offset + i + 1, quoted: true}
		case c != ' ':
			s.state = inPlain
		}
	}
}

// endRow completes spans, once the whole row has been fed.
func (s *splitter) endRow(row []byte) {
	s.endField(len(row))
	if s.delimiter != blanks {
		return
	}
	for i, f := range s.spans {
		if f.start == f.end || s.comment != "" && hasPrefix(row[f.start:], s.comment) {
			s.spans = s.spans[:i]
			break
		}
	}
}

// endField ends the current field, at a delimiter or at the end of the row.
func (s *splitter) endField(offset int) {
	if !s.field.quoted {
		s.field.end = offset
	}
	if len(s.spans) < maxColumns {
		s.spans = append(s.spans, s.field)
	}
	s.state, s.field = beforeField, span{start: offset + 1}
}

// text returns the field's characters, using *buf if it must. It may be called once
// for a long field, which it decodes in place.
func (f span) text(buf *[]byte, row []byte) []byte {
	rest := row[f.start:f.end]
	if f.doubled == 0 {
		return rest
	}
	text := roomFor(buf, rest)
	for range f.doubled {
		i := bytes.IndexByte(rest, '"')
		text, rest = append(text, rest[:i+1]...), rest[i+2:]
	}
	return append(text, rest...)
}

// blank reports whether nothing was written in the field, not even "".
func (f span) blank(row []byte) bool {
	return !f.quoted && len(trimSpace(row[f.start:f.end])) == 0
}
