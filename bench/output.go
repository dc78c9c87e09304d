package bench

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// present writes a result in every form that was asked for.
func (s *session) present(stdout io.Writer, found result, machine meter.Machine) error {
	page := found.Page()
	page.Command, page.Machine = commandLine(s.args), machine.String()
	for _, line := range failures(found) {
		page.Evidence = strings.TrimSpace(page.Evidence + " Failed: " + term.Escape([]byte(line)) + ".")
	}
	var err error
	page.JSON, err = encodeJSON(document{page.Command, machine, strings.TrimSpace(page.Finding + " " + page.Evidence), found})
	// A file that fails must not cost the result of a long run.
	err = errors.Join(err, writeFile(s.report, page.WriteHTML), writeFile(s.svg, page.Charts[0].WriteSVG))
	if s.json {
		_, writeErr := stdout.Write(page.JSON)
		return errors.Join(err, writeErr)
	}
	safe := term.NewSafeWriter(stdout)
	// In a terminal the first lines have scrolled away by the end.
	return errors.Join(err, cmp.Or(page.WriteText(safe, term.IsTerminal(stdout)), safe.Flush()))
}

// document is what --json writes.
type document struct {
	Command string        `json:"command"`
	Machine meter.Machine `json:"machine"`
	Finding string        `json:"finding"`
	Result  result        `json:"result"`
}

// encodeJSON also escapes the characters that JSON allows and a terminal acts on.
func encodeJSON(d document) ([]byte, error) {
	data, err := json.MarshalIndent(d, "", "  ")
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	for _, r := range string(data) {
		if r != '\n' && term.Acts(r) {
			fmt.Fprintf(&out, `\u%04x`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return append(out.Bytes(), '\n'), nil
}

// tell writes a message that may hold a file's name or content.
func tell(stderr io.Writer, prefix, message string) {
	safe := term.NewSafeWriter(stderr)
	// Indented, a line break in a name cannot pass for another message.
	fmt.Fprintln(safe, prefix, strings.ReplaceAll(message, "\n", "\n  "))
	_ = safe.Flush() // there is nowhere left to complain
}
