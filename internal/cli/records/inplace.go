package records

import (
	"bytes"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// Decoding never lengthens a field, so a long one is decoded over its own text. The
// row is then all the memory that it takes. No key is this long, even with six
// characters for each byte.
const inPlaceBytes = 1 << 20

// roomFor returns an empty slice to decode field into: field itself if it is long,
// and otherwise *buf, which keeps the row whole for messages and for Record.Text.
func roomFor(buf *[]byte, field []byte) []byte {
	if len(field) >= inPlaceBytes {
		return field[:0]
	}
	if cap(*buf) < len(field) {
		*buf = make([]byte, 0, max(len(field), 2*cap(*buf)))
	}
	return (*buf)[:0]
}

// compactJSON removes the spaces between the tokens of valid JSON, in place.
func compactJSON(text []byte) []byte {
	out := text[:0]
	var inString, escaped bool
	for _, c := range text {
		switch {
		case escaped:
			escaped = false
		case inString:
			inString, escaped = c != '"', c == '\\'
		case isJSONSpace(c):
			continue
		default:
			inString = c == '"'
		}
		out = append(out, c)
	}
	return out
}

// jsonPieces calls emit with the text of a valid JSON string, a piece at a time. It
// stops and reports false at half a surrogate pair, which is not a character.
func jsonPieces(body []byte, emit func([]byte)) bool {
	var char [utf8.UTFMax]byte
	for {
		plain, rest, found := bytes.Cut(body, []byte(`\`))
		if emit(plain); !found {
			return true
		}
		r, n := rune(rest[0]), 1
		if i := bytes.IndexByte([]byte("bfnrt"), rest[0]); i >= 0 {
			r = rune("\b\f\n\r\t"[i])
		} else if rest[0] == 'u' {
			r, n = codeUnit(rest[1:]), len("u0000")
		}
		if utf16.IsSurrogate(r) {
			if !hasPrefix(rest[n:], `\u`) {
				return false
			}
			if r = utf16.DecodeRune(r, codeUnit(rest[n+2:])); r == utf8.RuneError {
				return false
			}
			n += len(`\u0000`)
		}
		emit(utf8.AppendRune(char[:0], r))
		body = rest[n:]
	}
}

func codeUnit(digits []byte) rune {
	n, _ := strconv.ParseUint(string(digits[:4]), 16, 16) // the JSON is valid
	return rune(n)
}
