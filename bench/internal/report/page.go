// Package report turns the result of a benchmark into text that is also
// Markdown, a self-contained HTML page, and SVG charts.
package report

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

// Page is what a benchmark has to say. All its strings are plain text.
type Page struct {
	Title    string
	Finding  string // the conclusion, in a sentence or two
	Evidence string // figures that bear on it, if any
	Setup    string
	Charts   []Chart // the first is the headline
	Sections []Section
	Command  string
	Machine  string
	JSON     []byte // the whole result, which the HTML page offers as a file
}

// Section is a table with its heading and the notes that explain it.
type Section struct {
	Heading string
	Columns []string
	Labels  int // how many leading columns name a row; the others hold figures
	Rows    [][]string
	Notes   []string
}

// Add appends a row.
func (s *Section) Add(cells ...string) { s.Rows = append(s.Rows, cells) }

// WriteText writes p without its charts, in tables that line up in a terminal
// and are valid Markdown. It opens with the finding, and can repeat that at the end.
func (p Page) WriteText(w io.Writer, repeatFinding bool) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n\n", wrap(p.Finding))
	if p.Evidence != "" {
		fmt.Fprintf(&b, "%s\n\n", wrap(p.Evidence))
	}
	fmt.Fprintf(&b, "%s\n\n    %s\n\n%s\n", wrap(p.Setup), p.Command, wrap(p.Machine))
	for _, s := range p.Sections {
		fmt.Fprintf(&b, "\n### %s\n\n", s.Heading)
		s.writeTable(&b)
		for _, note := range s.Notes {
			fmt.Fprintf(&b, "\n%s\n", wrap(note))
		}
	}
	if repeatFinding {
		fmt.Fprintf(&b, "\n%s\n", wrap(p.Finding))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func (s Section) writeTable(b *strings.Builder) {
	widths := make([]int, len(s.Columns))
	for _, row := range slices.Concat([][]string{s.Columns}, s.Rows) {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	line := func(row []string) {
		for i, cell := range row {
			if i < s.Labels {
				fmt.Fprintf(b, "| %-*s ", widths[i], cell)
			} else {
				fmt.Fprintf(b, "| %*s ", widths[i], cell)
			}
		}
		b.WriteString("|\n")
	}
	line(s.Columns)
	for i, width := range widths {
		end := ":"
		if i < s.Labels {
			end = "-"
		}
		b.WriteString("|" + strings.Repeat("-", width+1) + end)
	}
	b.WriteString("|\n")
	for _, row := range s.Rows {
		line(row)
	}
}

func wrap(text string) string {
	const width = 100
	var b strings.Builder
	column := 0
	for word := range strings.FieldsSeq(text) {
		n := utf8.RuneCountInString(word)
		if column > 0 && column+1+n > width {
			b.WriteByte('\n')
			column = 0
		} else if column > 0 {
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += n
	}
	return b.String()
}
