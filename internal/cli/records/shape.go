package records

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

// A shape is what the first lines of a list show of columns and comments. It
// only ever leads to advice: a key may hold a space, a colon or a #.
type shape struct {
	first  string   // the first line that would be a key
	marker string   // of the comments seen, unless --comment has dealt with them
	lines  []string // the rest, without comments
}

func shapeOf(head []byte, comment string) shape {
	const mostLines = 1000
	if end := bytes.LastIndexAny(head, "\r\n"); end > 0 && len(head) == bufferBytes {
		head = head[:end]
	}
	var s shape
	marker := cmp.Or(comment, leadingMarker(bytes.TrimSpace(head)), "#")
	for line := range bytes.FieldsFuncSeq(head, func(c rune) bool { return c == '\r' || c == '\n' }) {
		line = trimSpace(cutComment(line, comment))
		if s.first == "" {
			s.first = string(line)
		}
		bare := cutComment(line, marker)
		// In "Route #9" the marker is part of the key.
		if len(bare) < len(line) && (len(bare) == 0 || marker != "#" || isProse(bytes.TrimSpace(line[len(bare):]))) {
			s.marker, line = marker, bare
		}
		if len(line) > 0 {
			s.lines = append(s.lines, string(line))
		}
		if len(s.lines) == mostLines {
			break
		}
	}
	return s
}

// most reports whether nine lines in ten pass the test. The first may be a title.
func (s shape) most(test func(line string) bool) bool {
	lines := s.lines
	if len(lines) > 2 && !test(lines[0]) {
		lines = lines[1:]
	}
	passed := 0
	for _, line := range lines {
		if test(line) {
			passed++
		}
	}
	return passed > 0 && 10*passed >= 9*len(lines)
}

// wholeWithColons matches keys whose colons do not part columns: URLs, and
// the addresses of IPv6 and Ethernet.
var wholeWithColons = regexp.MustCompile(`^[[:alpha:]][[:alnum:]+.-]*://|^[[:xdigit:]]{0,4}(:[[:xdigit:].]{0,15}){2,}(/[0-9]+)?$`)

// taggedDigest matches the lines of BSD's sha256, openssl dgst and sha256sum --tag.
var taggedDigest = regexp.MustCompile(`^[[:alnum:]/-]+ ?\(.*\) ?= [[:xdigit:]]{32,}$`)

// columnAdvice gives the flags that pick the likely keys, if the lines have
// columns that the reader does not find by itself.
func (s shape) columnAdvice() string {
	startsWith := func(is func(string) bool) func(string) bool {
		return func(line string) bool {
			words := strings.Fields(line)
			return len(words) > 1 && is(words[0])
		}
	}
	isHosts := s.most(func(line string) bool {
		return startsWith(isAddress)(line) && letterRuns.MatchString(strings.Fields(line)[1])
	})
	isTagged := s.most(taggedDigest.MatchString)
	at := func(separator string) func(string) []string {
		return func(line string) []string { return strings.Split(line, separator) }
	}
	flags, split := "--delimiter blanks", strings.Fields
	switch {
	case isTagged:
		flags, split = "--delimiter = --no-header", at("= ")
	case isHosts || s.most(startsWith(isDigest)):
	case s.most(func(line string) bool { return strings.ContainsAny(line, ",;\t|") }):
		return ""
	case s.most(func(line string) bool {
		before, _, found := strings.Cut(line, ":")
		return found && !strings.Contains(before, " ") && !wholeWithColons.MatchString(strings.Fields(line)[0])
	}):
		flags, split = "--delimiter : --no-header", at(":")
	case !s.most(func(line string) bool { return strings.ContainsAny(line, " \t") }):
		return ""
	}
	var rows []sampleRow
	for _, line := range s.lines {
		if cells := split(line); len(cells) > 1 {
			rows = append(rows, sampleRow{cells: cells})
		}
	}
	if len(rows) == 0 {
		return ""
	}
	if s.marker != "" {
		flags += " " + commentFlag(s.marker)
	}
	if isHosts {
		// A line may give an address several names.
		return takes(flags+" --key 2-", rows[0].cell(1))
	}
	column := likelyKey(rows)
	if isTagged {
		column = 1
	}
	return takes(fmt.Sprintf("%s --key %d", flags, column+1), rows[0].cell(column))
}

// wholeLinesNote returns the warning for a file that is read as one key a line
// but may be more than that, or "".
func (s shape) wholeLinesNote(tableAdvice func() string) string {
	if len(s.lines) == 0 {
		return ""
	}
	advice, example := s.columnAdvice(), s.first
	if advice == "" {
		var ways []string
		for _, line := range s.lines[:min(len(s.lines), sampleRows)] {
			if strings.ContainsAny(line, ",;\t|") || strings.Contains(line, "==>") {
				ways, example = append(ways, "for a table, "+tableAdvice()), line
				break
			}
		}
		if s.marker != "" {
			ways = append(ways, commentFlag(s.marker)+" leaves out the comments")
		}
		if advice = strings.Join(ways, "; "); advice == "" {
			return ""
		}
	}
	return fmt.Sprintf("each whole line is taken as a key, such as %s; %s; --format lines confirms whole lines", QuoteKey([]byte(example), false), advice)
}
