package records

import (
	"bytes"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// trimSpace also drops byte-order marks, which joining files leaves behind.
func trimSpace(b []byte) []byte {
	plain := func(c byte) bool { return c > ' ' && c < utf8.RuneSelf }
	if len(b) == 0 || plain(b[0]) && plain(b[len(b)-1]) {
		return b
	}
	return bytes.TrimFunc(b, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
}

// trim removes the spaces around a field that is not in quotes.
func (r *Reader) trim(field []byte) []byte {
	if r.opts.Raw {
		return field
	}
	trimmed := trimSpace(field)
	if len(trimmed) != len(field) {
		r.trimmed++
	}
	return trimmed
}

// checkText refuses text that did not decode.
func (r *Reader) checkText(text []byte) error {
	switch {
	case r.opts.Raw:
	case r.convertedFrom != "" && bytes.ContainsRune(text, utf8.RuneError):
		// The decoders put this character for bytes that they do not know.
		return badRow("%s is not valid %s; name the right encoding with --encoding", term.Quote(text), r.convertedFrom)
	case !utf8.Valid(text):
		return badRow("%s is not UTF-8; name the file's encoding, such as --encoding windows-1252, or take the bytes as they are with --raw", term.Quote(text))
	}
	return nil
}

// content returns the bytes that a field stands for, using *buf if it must.
func (r *Reader) content(buf *[]byte, field []byte) ([]byte, error) {
	if r.opts.Hex {
		return hexContent(buf, field)
	}
	return field, r.checkText(field)
}

func hexContent(buf *[]byte, field []byte) ([]byte, error) {
	decoded, err := AppendHexDecoded(roomFor(buf, field), field)
	if err != nil {
		return nil, badRow("%v", err)
	}
	return decoded, nil
}

// AppendHexDecoded appends the bytes that text spells in hexadecimal, with or
// without a leading 0x. dst may be text[:0]. After an error, text is as it was.
func AppendHexDecoded(dst, text []byte) ([]byte, error) {
	digits := text
	if hasPrefix(text, "0x") || hasPrefix(text, "0X") {
		digits = text[2:]
	}
	if len(digits)%2 != 0 || slices.ContainsFunc(digits, func(c byte) bool { return hexDigits[c] == 0 }) {
		return nil, fmt.Errorf("%s is not hexadecimal: want two digits of 0-9 and a-f for each byte", term.Quote(text))
	}
	for ; len(digits) > 0; digits = digits[2:] {
		dst = append(dst, hexDigits[digits[0]]<<4|hexDigits[digits[1]]&0xf)
	}
	return dst, nil
}

// hexDigits gives 0x10 plus the value of a digit, and 0 for any other byte.
var hexDigits = func() (table [256]byte) {
	for i := range byte(16) {
		table["0123456789abcdef"[i]], table["0123456789ABCDEF"[i]] = 0x10|i, 0x10|i
	}
	return table
}()
