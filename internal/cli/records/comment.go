package records

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// cutComment returns a line without its comment, and without the blanks before
// that. A marker inside a word, as in a URL, starts none.
func cutComment(line []byte, marker string) []byte {
	for i := 0; marker != "" && i < len(line); i++ {
		if line[i] == marker[0] && hasPrefix(line[i:], marker) && (i == 0 || line[i-1] == ' ' || line[i-1] == '\t') {
			return bytes.TrimRight(line[:i], " \t")
		}
	}
	return line
}

// skipLeadingComments returns text from its first line that is not a comment.
func skipLeadingComments(text []byte, marker string) []byte {
	for marker != "" && hasPrefix(bytes.TrimSpace(text), marker) {
		text = bytes.TrimLeft(text, " \t\r\n")
		end := bytes.IndexAny(text, "\r\n")
		if end < 0 {
			return nil
		}
		text = text[end:]
	}
	return text
}

// isProse tells "# a remark" and "####" from data such as "#fff".
func isProse(line []byte) bool {
	rest, ok := bytes.CutPrefix(bytes.TrimLeft(line, " "), []byte("#"))
	return ok && (len(rest) == 0 || rest[0] == ' ' || rest[0] == '\t' || rest[0] == '#')
}

// suggestComment adds the way out to the error of a row that may be a comment.
func (r *Reader) suggestComment(err error, row []byte) error {
	var bad *RowError
	if marker := leadingMarker(row); marker != "" && r.opts.Comment == "" && errors.As(err, &bad) {
		bad.Reason += "; if it is a comment, use " + commentFlag(marker)
	}
	return err
}

// adviceForBuriedHeader gives the flags that reach a comment which holds the names
// asked for, but is not at the top or has an unusual marker. It returns "" if there is none.
func (s *layoutSearch) adviceForBuriedHeader(r reading, key, value column) string {
	lines, fields := s.scanSample(), s.splitter(r.separator)
	for range sampleRows {
		text, err := lines.next(singleLine{})
		if err != nil {
			break
		}
		marker := cmp.Or(s.r.opts.Comment, leadingMarker(text))
		if marker == "" || !hasPrefix(bytes.TrimLeft(text, " "), marker) {
			continue
		}
		row := sampleRow{cells: fields.cellsOfLine(bytes.TrimLeft(text, marker+" "))}
		if !key.in(row) || value.given && !value.in(row) || !r.fits(row) {
			continue
		}
		var flags []string
		if lines.first > 1 {
			flags = append(flags, fmt.Sprintf("--skip-lines %d", lines.first-1))
		}
		if s.r.opts.Comment == "" && marker != "#" {
			flags = append(flags, commentFlag(marker))
		}
		if flags != nil {
			return fmt.Sprintf("if the header is the comment on line %d, use %s", lines.first, strings.Join(flags, " "))
		}
	}
	return ""
}

// leadingMarker returns the usual marker of a comment that line starts with, or "".
func leadingMarker(line []byte) string {
	for _, marker := range []string{"#", "//", "; ", "! "} {
		if hasPrefix(bytes.TrimLeft(line, " "), marker) {
			return string(bytes.TrimSpace([]byte(marker)))
		}
	}
	return ""
}

func commentFlag(marker string) string { return "--comment '" + marker + "'" }
