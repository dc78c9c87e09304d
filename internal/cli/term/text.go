// Package term writes for a person at a terminal: text that cannot act as an
// escape sequence, readable sizes, and progress bars.
package term

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	xterm "golang.org/x/term"
)

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && xterm.IsTerminal(int(f.Fd()))
}

// Acts reports whether a terminal may act on r instead of showing it: control
// characters, line separators, and the marks that reorder text.
func Acts(r rune) bool {
	if r < 0xa0 {
		return r < ' ' || r >= 0x7f
	}
	return r == '\u2028' || r == '\u2029' || r == '\ufeff' || unicode.Is(unicode.Bidi_Control, r)
}

// Escape returns b as one line of harmless text, with the escapes of a Go
// string. Different inputs give different results.
func Escape(b []byte) string { return string(AppendEscaped(nil, b)) }

// AppendEscaped appends Escape(b) to dst.
func AppendEscaped(dst, b []byte) []byte { return appendText(dst, b, false) }

// Name returns a file's name as one line of harmless text. Unlike Escape it
// keeps backslashes, which separate directories on Windows.
func Name(path string) string {
	return strings.ReplaceAll(Escape([]byte(path)), `\\`, `\`)
}

// Quote returns the start of b, escaped and in quotes, for use in a message.
func Quote(b []byte) string { return QuoteUpTo(b, 60) }

// QuoteUpTo is Quote for the first most bytes.
func QuoteUpTo(b []byte, most int) string {
	if len(b) <= most {
		return `"` + Escape(b) + `"`
	}
	return `"` + Escape(b[:wholeRunes(b[:most])]) + `"...`
}

// appendText escapes b. With layout, tabs, line feeds and backslashes stay.
func appendText(dst, b []byte, layout bool) []byte {
	for len(b) > 0 {
		r, n := utf8.DecodeRune(b)
		switch {
		case layout && (r == '\t' || r == '\n' || r == '\\'):
			dst = append(dst, b[0])
		case r == '\\':
			dst = append(dst, `\\`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case n == 1 && (r == utf8.RuneError || Acts(r)):
			const digits = "0123456789abcdef"
			dst = append(dst, '\\', 'x', digits[b[0]>>4], digits[b[0]&15])
		case Acts(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, b[:n]...)
		}
		b = b[n:]
	}
	return dst
}

// wholeRunes returns the length of b without an unfinished last character.
func wholeRunes(b []byte) int {
	for i := len(b) - 1; i >= 0 && i > len(b)-utf8.UTFMax; i-- {
		if utf8.RuneStart(b[i]) {
			if !utf8.FullRune(b[i:]) {
				return i
			}
			break
		}
	}
	return len(b)
}

// A SafeWriter escapes whatever a terminal would act on, except tabs and line
// feeds. It holds back a character that is split between writes, so the last
// call must be Flush.
type SafeWriter struct {
	w       io.Writer
	pending []byte
	escaped []byte
}

// NewSafeWriter returns a SafeWriter that writes to w.
func NewSafeWriter(w io.Writer) *SafeWriter { return &SafeWriter{w: w} }

func (s *SafeWriter) Write(p []byte) (int, error) {
	s.pending = append(s.pending, p...)
	if err := s.emit(wholeRunes(s.pending)); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Flush writes what was held back.
func (s *SafeWriter) Flush() error { return s.emit(len(s.pending)) }

func (s *SafeWriter) emit(n int) error {
	if n == 0 {
		return nil
	}
	s.escaped = appendText(s.escaped[:0], s.pending[:n], true)
	s.pending = append(s.pending[:0], s.pending[n:]...)
	_, err := s.w.Write(s.escaped)
	return err
}
