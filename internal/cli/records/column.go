package records

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A column is the user's choice of one, by name or by number.
type column struct {
	flag   string
	given  bool
	name   string
	number int  // from 1; 0 if chosen by name
	onward bool // the columns after it are chosen too
	marked bool // the name may have a # before it
}

// parseColumn reads a flag's value. A leading "=" marks a name that looks like
// a number. Between blanks, "2-" is every column from the second on.
func parseColumn(flag, text, defaultName string, betweenBlanks bool) (column, error) {
	if text == "" {
		return column{flag: flag, name: defaultName}, nil
	}
	digits, onward := strings.CutSuffix(text, "-")
	n, err := strconv.Atoi(digits)
	if err != nil || onward && !betweenBlanks {
		return column{flag: flag, given: true, name: strings.TrimPrefix(text, "=")}, nil
	}
	if n < 1 {
		return column{}, fmt.Errorf("%s %d: columns are numbered from 1", flag, n)
	}
	return column{flag: flag, given: true, number: n, onward: onward}, nil
}

func (c column) named() bool { return c.number == 0 }

// in reports whether the row could be a header that has the column.
func (c column) in(row sampleRow) bool { return !c.named() || len(c.matches(row)) > 0 }

// matches returns the columns of that name: the exact ones, if there are any.
func (c column) matches(row sampleRow) []int {
	var exact, loose []int
	folded := foldName(c.name)
	for i, cell := range row.cells {
		if cell == c.name {
			exact = append(exact, i)
		} else if folded != "" && (foldName(cell) == folded || c.marked && foldName(strings.TrimLeft(cell, "#")) == folded) {
			loose = append(loose, i)
		}
	}
	if exact != nil {
		return exact
	}
	return loose
}

// index returns the place, from 0, of a column that is in the row.
func (c column) index(row sampleRow) (int, error) {
	if !c.named() {
		if c.number > len(row.cells) {
			return 0, badRow("%s %d, but the table has %s; if its columns were not told apart, use --delimiter, and for a column named %d write %s =%d",
				c.flag, c.number, term.Plural(int64(len(row.cells)), "column"), c.number, c.flag, c.number)
		}
		return c.number - 1, nil
	}
	found := c.matches(row)
	if len(found) > 1 {
		return 0, badRow("columns %d and %d are both named %q; choose by number with %s", found[0]+1, found[1]+1, c.name, c.flag)
	}
	return found[0], nil
}

// foldName makes "User ID", "user_id" and "userId" the same.
func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFC.String(name))
}

// listNames shows the first few names in a message.
func listNames(names []string) string {
	const most = 12
	var shown []string
	for _, name := range names[:min(len(names), most)] {
		shown = append(shown, term.Quote([]byte(name)))
	}
	if len(names) > most {
		shown = append(shown, "...")
	}
	return strings.Join(shown, ", ")
}
