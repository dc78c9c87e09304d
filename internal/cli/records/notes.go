package records

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/internal/cli/term"
)

func (r *Reader) note(format string, args ...any) {
	r.notes = append(r.notes, r.name+": "+fmt.Sprintf(format, args...))
}

// Notes returns what the reader has so far assumed or left out, for the user
// to see. Some notes come only with the end of the file. None holds anything
// that a terminal would act on.
func (r *Reader) Notes() []string {
	notes := slices.Clone(r.notes)
	if r.trimmed > 0 {
		notes = append(notes, fmt.Sprintf("%s: removed the spaces around %s; --raw keeps them", r.name, term.Plural(r.trimmed, "field")))
	}
	return notes
}

// FirstKey returns a note that shows the first key and where it stood, from
// which the user can tell a wrong column. It is empty until a key has been read.
func (r *Reader) FirstKey() string { return r.firstKey }

// QuoteKey shows a key in a message, or enough of it to see what follows the
// longest digest.
func QuoteKey(key []byte, inHex bool) string {
	if inHex {
		key = hex.AppendEncode(nil, key)
	}
	return term.QuoteUpTo(key, 160)
}

// watch keeps what the notes need of a good record.
func (r *Reader) watch(rec *Record) {
	if r.firstKey == "" {
		r.firstKey = fmt.Sprintf("%s: the first key is %s, from %s of line %d", r.name, QuoteKey(rec.Key, r.opts.Hex), r.parser.keySource(), rec.Line)
		return
	}
	if r.totals.line = 0; startsAsTotals(rec.Text) {
		r.totals = totalsRow{rec.Line, append(r.totals.key[:0], rec.Key...)}
	}
}

func (r *Reader) finish() {
	if r.finished {
		return
	}
	r.finished = true
	r.parser.finish()
	if r.totals.line > 0 {
		r.note("the last row, on line %d, looks like totals, and is read as the key %s; if it is not data, delete it from the file",
			r.totals.line, QuoteKey(r.totals.key, r.opts.Hex))
	}
}

// A totalsRow is the latest row, if it looks like the sum of a spreadsheet.
type totalsRow struct {
	line int64 // 0 if it does not
	key  []byte
}

var totalsLabels = [][]byte{
	[]byte("total"), []byte("totals"), []byte("totale"), []byte("totaal"), []byte("grand total"),
	[]byte("subtotal"), []byte("sum"), []byte("summe"), []byte("gesamt"),
}

// startsAsTotals reports whether a row's first word labels a sum.
func startsAsTotals(row []byte) bool {
	isGap := func(c byte) bool { return c < 'A' && strings.IndexByte(" \t,;:\"", c) >= 0 || c == '|' }
	for len(row) > 0 && isGap(row[0]) {
		row = row[1:]
	}
	for _, label := range totalsLabels {
		if n := len(label); len(row) >= n && row[0]|0x20 == label[0] && bytes.EqualFold(row[:n], label) && (len(row) == n || isGap(row[n])) {
			return true
		}
	}
	return false
}
