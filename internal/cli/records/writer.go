package records

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// WriterOptions say how to write a file. A Reader with the same Format, Raw and
// Hex gives the records back, unless one of the last three fields is set.
type WriterOptions struct {
	Format Format
	Raw    bool // write bytes that are not text as they are
	Hex    bool // write keys and values in hexadecimal

	KeysOnly    bool // leave out values and expiry times
	DropExpiry  bool // leave out expiry times
	Spreadsheet bool // mark as text each cell that a spreadsheet would run
}

// A Writer writes records, one Write to the underlying writer for each.
type Writer struct {
	w        io.Writer
	opts     WriterOptions
	row, hex []byte
	written  int64

	formulas     int64
	firstFormula string
}

// NewWriter writes the header, if the format has one.
func NewWriter(w io.Writer, opts WriterOptions) (*Writer, error) {
	table := opts.Format == CSV || opts.Format == TSV
	switch {
	case opts.Spreadsheet && (!table || opts.Raw):
		return nil, errors.New("--spreadsheet is for --format csv or tsv, without --raw")
	case opts.Raw && opts.Hex:
		return nil, errors.New("--raw and --hex contradict each other")
	}
	out := &Writer{w: w, opts: opts}
	if !table {
		return out, nil
	}
	header := "key"
	if opts.Spreadsheet {
		// Without the mark, Excel reads the file in the system's code page.
		header = utf8BOM + header
	}
	if !opts.KeysOnly {
		header += string(opts.Format.delimiter()) + "value"
	}
	_, err := io.WriteString(w, header+"\n")
	return out, err
}

// Write writes the key, value and expiry time of rec, or says why the format
// cannot carry them.
func (w *Writer) Write(rec Record) error {
	if w.opts.KeysOnly {
		rec.Value = nil
	}
	if w.opts.KeysOnly || w.opts.DropExpiry {
		rec.Expires = time.Time{}
	}
	w.row = w.row[:0]
	var obstacle string
	switch format := w.opts.Format; {
	case format == JSONL:
		w.row = AppendJSON(w.row, rec, JSONStyle{KeyOnly: w.opts.KeysOnly, HexKey: w.opts.Hex, HexValue: w.opts.Hex})
	case format == Lines && len(rec.Value) > 0:
		obstacle = "it has a value; use --keys-only to leave values out, or"
	case !rec.Expires.IsZero():
		obstacle = "it expires; use --drop-expiry to leave expiry times out, or"
	case format == LDB:
		w.row = appendLDB(w.row, rec.Key, rec.Value)
	case format == Lines:
		obstacle = w.appendLine(rec.Key)
	default:
		obstacle = w.appendCell(rec.Key, true)
		if obstacle == "" && !w.opts.KeysOnly {
			w.row = append(w.row, format.delimiter())
			obstacle = w.appendCell(rec.Value, false)
		}
	}
	if obstacle != "" {
		return fmt.Errorf("%s cannot carry the key %s: %s --format jsonl, which carries everything", w.opts.Format, term.Quote(rec.Key), obstacle)
	}
	w.written++
	w.row = append(w.row, '\n')
	_, err := w.w.Write(w.row)
	return err
}

// spell returns a field's text. In hexadecimal an empty key is "0x", so that
// its row is not blank.
func (w *Writer) spell(field []byte, isKey bool) []byte {
	if !w.opts.Hex {
		return field
	}
	if len(field) == 0 && isKey {
		return []byte("0x")
	}
	w.hex = hex.AppendEncode(w.hex[:0], field)
	return w.hex
}

func (w *Writer) appendLine(key []byte) (obstacle string) {
	key = w.spell(key, true)
	switch raw := w.opts.Raw; {
	case bytes.IndexByte(key, '\n') >= 0:
		return "it holds a line feed; use --hex, or"
	case w.written == 0 && (hasPrefix(key, gzipMagic) || !raw && foreignFile(key) != ""):
		return "it would make the file look like another kind; use --hex, or"
	case raw:
	case len(key) == 0 || len(trimSpace(key)) != len(key):
		return "it is empty or has spaces around it; use --raw or --hex, or"
	case !utf8.Valid(key) || bytes.ContainsAny(key, "\r\x00"):
		return "it is not one line of UTF-8 text; use --raw or --hex, or"
	}
	w.row = append(w.row, key...)
	return ""
}

func (w *Writer) appendCell(cell []byte, isKey bool) (obstacle string) {
	cell = w.spell(cell, isKey)
	if !w.opts.Raw && !utf8.Valid(cell) {
		return "it or its value is not UTF-8 text; use --hex, or"
	}
	formula := isFormula(cell)
	if formula && !w.opts.Spreadsheet {
		if w.formulas++; w.formulas == 1 {
			w.firstFormula = term.Quote(cell)
		}
	}
	if w.opts.Raw && w.opts.Format == TSV {
		if bytes.ContainsAny(cell, "\t\r\n") || isKey && len(trimSpace(cell)) == 0 {
			return "it is blank, or it or its value holds a tab or a line end; use --hex, or"
		}
		w.row = append(w.row, cell...)
		return ""
	}
	// Every delimiter that a reader might detect is quoted, not only ours.
	if !w.opts.Spreadsheet && !bytes.ContainsAny(cell, "\",;|\t\r\n") && len(trimSpace(cell)) == len(cell) && (len(cell) > 0 || !isKey) {
		w.row = append(w.row, cell...)
		return ""
	}
	w.row = append(w.row, '"')
	if formula && w.opts.Spreadsheet {
		w.row = append(w.row, '\'')
	}
	for _, c := range cell {
		if w.row = append(w.row, c); c == '"' {
			w.row = append(w.row, c)
		}
	}
	w.row = append(w.row, '"')
	return ""
}

// isFormula reports whether a spreadsheet may run the cell. A signed number is
// only a number.
func isFormula(cell []byte) bool {
	text := trimSpace(cell)
	if len(text) == 0 {
		return false
	}
	switch first, n := utf8.DecodeRune(text); first {
	case '=', '@', '＝', '＠', '＋', '－':
		return true
	case '+', '-':
		return len(bytes.Trim(text[n:], "0123456789.")) > 0
	}
	return false
}

// Notes returns warnings about what has been written.
func (w *Writer) Notes() []string {
	if w.formulas == 0 {
		return nil
	}
	return []string{fmt.Sprintf("warning: a spreadsheet would run %s as a formula, the first being %s; --spreadsheet writes them as text",
		term.Plural(w.formulas, "cell"), w.firstFormula)}
}

// A JSONStyle leaves out the value, or asks for hexadecimal even for text.
type JSONStyle struct{ KeyOnly, HexKey, HexValue bool }

// AppendJSON appends rec as the object that the format JSONL has for it. Bytes
// that are not text go in hexadecimal, under "key_hex" or "value_hex". The
// result holds nothing that a terminal would act on.
func AppendJSON(dst []byte, rec Record, style JSONStyle) []byte {
	dst = appendMember(append(dst, '{'), "key", rec.Key, style.HexKey)
	if !style.KeyOnly {
		dst = appendMember(append(dst, ','), "value", rec.Value, style.HexValue)
	}
	if !rec.Expires.IsZero() {
		dst = append(dst, `,"expires":"`...)
		dst = append(rec.Expires.UTC().AppendFormat(dst, time.RFC3339Nano), '"')
	}
	return append(dst, '}')
}

func appendMember(dst []byte, name string, content []byte, inHex bool) []byte {
	dst = append(append(dst, '"'), name...)
	if !inHex && utf8.Valid(content) {
		// Text that escapes would swell past the size of its hexadecimal goes
		// in hexadecimal, which keeps every row within the reader's limit.
		if text, ok := appendJSONText(append(dst, `":"`...), content, 2*len(content)+padding); ok {
			return append(text, '"')
		}
	}
	return append(hex.AppendEncode(append(dst, `_hex":"`...), content), '"')
}

// appendJSONText gives up once it has appended more than most bytes. Unlike
// encoding/json, it escapes the C1 controls and the marks that reorder text.
func appendJSONText(dst, text []byte, most int) (_ []byte, ok bool) {
	most += len(dst)
	for len(text) > 0 && len(dst) <= most {
		plain := 0
		for plain < len(text) && text[plain]-' ' < 0x7f-' ' && text[plain] != '"' && text[plain] != '\\' {
			plain++
		}
		r, n := utf8.DecodeRune(text)
		switch {
		case plain > 0:
			dst, n = append(dst, text[:plain]...), plain
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case term.Acts(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, text[:n]...)
		}
		text = text[n:]
	}
	return dst, len(dst) <= most
}
