package records

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
)

// The first few lines are examined, so that a dump under a comment is refused
// for the comment, and not quietly taken for a list of keys.
const firstLines = `^(?:[^\r\n]*[\r\n]+){0,4}?`

var (
	ldbStart   = regexp.MustCompile(firstLines + `(0x[[:xdigit:]]* (==>|:) 0x|Keys in range: 0\s*$)`)
	jsonStart  = regexp.MustCompile(firstLines + `[\s\[]*\{\s*"`)
	tableStart = regexp.MustCompile(firstLines + `(?i)"?key"? *[,;\t] *"?value\b`)

	// documentStart is an array, or an object that is spread over lines.
	documentStart = regexp.MustCompile(`^\s*(\[|\{[ \t]*[\r\n])`)
	// bareArrayStart is an array of strings or numbers, or an empty one.
	bareArrayStart = regexp.MustCompile(`^\[\s*(\]$|("([^"\\\r\n]|\\.)*"|-?[0-9]+)\s*(,|\]$))`)
)

// peekStart returns the bytes that tell the format. Even when streaming, it
// waits for what follows an opening bracket.
func (r *Reader) peekStart() ([]byte, error) {
	in := r.scanner.in
	head, err := peekHead(in, r.opts.Streaming)
	for err == nil && len(head) < 64 && bytes.ContainsAny(head, "[{") && len(bytes.Trim(head, "[{ \t\r\n")) == 0 {
		if _, err = in.Peek(len(head) + 1); errors.Is(err, io.EOF) {
			return in.Peek(in.Buffered())
		} else if err == nil {
			head, err = in.Peek(in.Buffered())
		}
	}
	return head, err
}

// tableAdvice gives the flags that pick the likely keys, if head is the start of a table.
func (r *Reader) tableAdvice(head []byte) string {
	search := r.newLayoutSearch(head)
	best := search.readings()[0]
	if best.support() == 0 {
		return "choose a column by its name or number, as in --key 1"
	}
	rows, flag := best.rows[best.firstFull():], "--no-header"
	if _, commented := best.commentedHeader(); commented {
		flag = "--header"
	} else if len(rows) > 1 && startsWithNames(rows) {
		rows, flag = rows[1:], "--header"
	} else if first := rows[0].line; first > best.rows[0].line {
		flag = fmt.Sprintf("--skip-lines %d --no-header", first-1)
	}
	column := likelyKey(rows)
	return takes(fmt.Sprintf("%s --key %d", flag, column+1), rows[0].cell(column))
}

func (r *Reader) guessFormat(head []byte) Format {
	start := bytes.TrimSpace(skipLeadingComments(head, r.opts.Comment))
	switch {
	case r.opts.describesTable():
		return CSV
	case r.opts.Raw && !r.opts.choosesColumns():
		return Lines
	case jsonStart.Match(start) && !tableStart.Match(start):
		return JSONL
	case bareArrayStart.Match(start) && !bytes.Contains(start, []byte("\n[")):
		return JSONL
	case r.opts.choosesColumns() || tableStart.Match(start):
		return CSV
	case ldbStart.Match(start):
		return LDB
	}
	if note := shapeOf(head, r.opts.Comment).wholeLinesNote(func() string { return r.tableAdvice(head) }); note != "" {
		r.note("%s", note)
	}
	return Lines
}
