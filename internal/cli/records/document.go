package records

import (
	"errors"
	"fmt"
	"io"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A document cuts JSON into rows by its brackets instead of its lines: the
// elements of an array, or objects that follow each other. It holds one row at a
// time, under the scanner's limits. The parser checks the syntax within a row.
type document struct {
	*scanner

	inArray    bool
	afterValue bool // in an array, a comma or the end must come next
	bare       bool // some element was not an object

	// Within a row.
	depth             int
	inString, escaped bool
	whole             bool
}

func (d *document) next(w watcher) ([]byte, error) {
	if d.refused {
		if err := d.scanValue(w); err != nil {
			return nil, err
		}
		d.refused = false
	}
	if err := d.seekValue(); err != nil {
		return nil, err
	}
	d.beginRow(w)
	d.afterValue, d.whole = true, false
	if err := d.scanValue(w); err != nil {
		return nil, err
	}
	return d.row.bytes()
}

// seekValue passes over what stands between two rows.
func (d *document) seekValue() error {
	for {
		if err := d.skipComments(); err != nil {
			return d.cutShort(err, d.inArray)
		}
		buf, err := d.in.Peek(1)
		if err != nil {
			return d.cutShort(err, d.inArray)
		}
		c := buf[0]
		switch {
		case isJSONSpace(c):
		case !d.inArray && d.bare:
			// Lines such as ["a", 1] are rows of a table, and not all keys.
			return fmt.Errorf("line %d goes on after the array; if each array is a row, jq -c '{key: .[0], value: .[1]}' makes objects of them", d.ended+1)
		case !d.inArray && c == '[':
			d.inArray, d.afterValue = true, false
		case !d.inArray && c == '{':
			return nil
		case d.inArray && c == ']':
			d.inArray = false
		case d.inArray && d.afterValue && c == ',':
			d.afterValue = false
		case d.inArray && !d.afterValue && c != ',' && c != '}':
			d.bare = d.bare || c != '{'
			return nil
		default:
			rest, _ := d.in.Peek(min(20, d.in.Buffered())) // cannot fail
			return fmt.Errorf("line %d is not JSON from %s on; mend it, or name another --format", d.ended+1, term.Quote(rest))
		}
		d.countLine(c)
		_, _ = d.in.Discard(1) // already buffered
	}
}

// scanValue reads to the end of the row.
func (d *document) scanValue(w watcher) error {
	for !d.whole {
		buf, err := d.in.Peek(max(1, d.in.Buffered()))
		if err != nil {
			return d.cutShort(err, true)
		}
		n := 0
		for ; n < len(buf) && !d.whole; n++ {
			c := buf[n]
			if d.depth == 0 && !d.inString && (c == ',' || c == ']' || isJSONSpace(c)) {
				d.whole = true // a number ends at what is not part of it
				break
			}
			if d.inString && (c == '\n' || c == '\r') {
				return fmt.Errorf("line %d ends inside a JSON string; a quote is missing", d.ended+1)
			}
			d.step(c)
		}
		if err := d.take(w, buf[:n]); err != nil {
			return err
		}
	}
	return nil
}

func (d *document) step(c byte) {
	d.countLine(c)
	switch {
	case d.escaped:
		d.escaped = false
	case d.inString:
		d.inString, d.escaped = c != '"', c == '\\'
		d.whole = !d.inString && d.depth == 0
	case c == '"':
		d.inString = true
	case c == '{' || c == '[':
		d.depth++
	case c == '}' || c == ']':
		d.depth = max(d.depth-1, 0)
		d.whole = d.depth == 0
	}
}

func (d *document) countLine(c byte) {
	if c == '\r' || c == '\n' && !d.afterCR {
		d.ended++
	}
	d.afterCR = c == '\r'
}

// cutShort turns the end of the file into an error if a bracket is open.
func (d *document) cutShort(err error, open bool) error {
	if open && errors.Is(err, io.EOF) {
		return fmt.Errorf("the JSON ends on line %d before its closing bracket, so the file is cut short", d.ended+1)
	}
	return err
}

func isJSONSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }
