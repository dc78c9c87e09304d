package records

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// A role is what a member of a JSON object means to the reader.
type role uint8

const (
	ignored role = iota
	keyText
	keyHex
	valueText
	valueHex
	expiry
	roleCount
)

// A member is the place of one member's value in the row.
type member struct {
	start, end int
	exact      bool // its name matched without folding
	count      int
}

// A jsonParser reads one object a row. It finds the members while the row
// streams past, which lets it refuse a large one early and keep numbers as they
// were typed; encoding/json checks the syntax.
type jsonParser struct {
	singleLine
	r     *Reader
	names [roleCount]string
	known map[string]match // spares folding the same names on every line
	// inDocument is set if the rows are the values of a document, and not lines.
	inDocument bool

	depth    int
	inString bool
	escaped  bool
	inValue  bool
	name     []byte // of the current member, with its quotes
	current  match
	start    int
	escapes  int // at least this many of the member's characters decode to nothing
	members  [roleCount]member
	others   int

	notedValue, notedExpiry bool
	key, value              []byte
}

type match struct {
	role  role
	exact bool
}

func newJSONParser(r *Reader) *jsonParser {
	p := &jsonParser{r: r, known: map[string]match{}}
	p.names[keyText] = cmp.Or(r.opts.Key, "key")
	p.names[keyHex] = p.names[keyText] + "_hex"
	if r.opts.readsValueField() {
		p.names[valueText] = cmp.Or(r.opts.Value, "value")
		p.names[valueHex] = p.names[valueText] + "_hex"
	}
	if r.opts.Values && foldName(r.opts.Key) != "expires" && foldName(r.opts.Value) != "expires" {
		p.names[expiry] = "expires"
	}
	return p
}

func (p *jsonParser) begin() {
	p.depth, p.inString, p.escaped, p.inValue = 0, false, false, false
	p.name, p.members, p.others = p.name[:0], [roleCount]member{}, 0
}

func (p *jsonParser) feed(piece []byte, offset int) error {
	const maxNameBytes = 1024
	for i, c := range piece {
		if !p.inValue && (p.inString || c == '"') && len(p.name) < maxNameBytes {
			p.name = append(p.name, c)
		}
		switch {
		case p.escaped:
			p.escaped = false
			if p.escapes++; c == 'u' {
				p.escapes += 4
			}
		case p.inString:
			p.inString, p.escaped = c != '"', c == '\\'
		case c == '"':
			p.inString = true
		case c == '{' || c == '[':
			p.depth++
		case p.depth == 1 && c == ':':
			p.inValue, p.start, p.escapes, p.current = true, offset+i+1, 0, p.match(p.name)
		case p.depth == 1 && (c == ',' || c == '}'):
			p.endMember(offset + i)
		case c == '}' || c == ']':
			p.depth--
		}
	}
	const longestEscape = len(`\u0000`)
	if l := p.r.opts.keyLimit(); p.inDocument && p.depth == 0 && l.passedBy((offset+len(piece))/longestEscape, p.r.opts.Hex) {
		return l.exceeded()
	}
	if !p.inValue {
		return nil
	}
	role, l := p.current.role, p.r.opts.valueLimit()
	switch role {
	case keyText, keyHex:
		l = p.r.opts.keyLimit()
	case ignored:
		l.part = "member"
	}
	if l.passedBy(offset+len(piece)-p.start-p.escapes, p.r.opts.Hex || role == keyHex || role == valueHex) {
		return l.exceeded()
	}
	return nil
}

func (p *jsonParser) match(quotedName []byte) match {
	found, ok := p.known[string(quotedName)]
	if ok {
		return found
	}
	var name string
	if json.Unmarshal(quotedName, &name) == nil {
		for role := keyText; role < roleCount && !found.exact; role++ {
			if want := p.names[role]; want != "" && foldName(want) == foldName(name) {
				found = match{role, want == name}
			}
		}
	}
	const mostKnown = 1024
	if len(p.known) < mostKnown {
		p.known[string(quotedName)] = found
	}
	return found
}

func (p *jsonParser) endMember(end int) {
	switch m := &p.members[p.current.role]; {
	case !p.inValue:
	case p.current.role == ignored:
		p.others++
	case m.count == 0 || p.current.exact && !m.exact:
		*m = member{start: p.start, end: end, exact: p.current.exact, count: 1}
	case p.current.exact == m.exact:
		m.count++
	}
	p.inValue, p.name = false, p.name[:0]
}

func (p *jsonParser) parse(rec *Record) (blank bool, err error) {
	row := rec.Text
	text := trimSpace(row)
	switch {
	case len(text) == 0:
		return true, nil
	case text[0] == '[':
		return false, badRow("%s is a JSON array where an object should be; jq -c '{key: .[0], value: .[1]}' makes one of it", term.Quote(text))
	case text[0] != '{' && p.inDocument:
		return false, p.parseBareKey(rec)
	case text[0] != '{':
		return false, badRow("%s is not a JSON object; drop a heading with --skip-lines, or name another --format", term.Quote(text))
	case !json.Valid(text):
		// In Shift JIS and GBK, the second byte of a character can be a backslash.
		return false, cmp.Or(p.r.checkText(text), badRow("%s is not one whole JSON object: %v", term.Quote(text), json.Unmarshal(text, new(struct{}))))
	}
	if p.inDocument && bytes.ContainsAny(row, "\r\n") {
		// A row becomes one line, so that no value depends on how the file is indented.
		row = compactJSON(row)
		rec.Text, text = row, row
		p.begin()
		if err := p.feed(row, 0); err != nil {
			return false, err
		}
	}
	var found bool
	if rec.Key, found, err = p.content(&p.key, row, keyText, keyHex); err != nil {
		return false, err
	} else if !found {
		return false, p.missing(text, keyText, "--key")
	}
	if rec.Expires, err = p.expires(rec); err != nil || !p.r.opts.readsValueField() {
		return false, err
	}
	if p.names[valueText] == p.names[keyText] {
		rec.Value = rec.Key
		return false, nil
	}
	switch rec.Value, found, err = p.content(&p.value, row, valueText, valueHex); {
	case err != nil:
		return false, err
	case !found && p.r.opts.Value != "":
		return false, p.missing(text, valueText, "--value")
	case !found && p.others > 0 && !p.notedValue:
		p.notedValue = true
		p.r.note(`where an object has no "value", as on line %d, %s`, rec.Line, noValuesNote)
	}
	return false, nil
}

// parseBareKey reads an element of an array of strings or numbers.
func (p *jsonParser) parseBareKey(rec *Record) (err error) {
	if !json.Valid(rec.Text) || p.r.opts.choosesColumns() {
		return badRow("%s is not a JSON object; an array of strings or numbers is read without --key and --value", term.Quote(rec.Text))
	}
	p.members[keyText] = member{end: len(rec.Text), count: 1}
	rec.Key, _, err = p.content(&p.key, rec.Text, keyText, keyHex)
	return err
}

func (p *jsonParser) keySource() string {
	switch {
	case p.depth == 0:
		return "an element"
	case p.members[keyHex].count > 0:
		return "the member " + term.Quote([]byte(p.names[keyHex]))
	}
	return "the member " + term.Quote([]byte(p.names[keyText]))
}

func (p *jsonParser) finish() {}

// timeLayouts are RFC 3339, and the forms of it that other programs write.
var timeLayouts = []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z0700"}

// expires returns the row's expiry time, or zero.
func (p *jsonParser) expires(rec *Record) (time.Time, error) {
	m := p.members[expiry]
	text := bytes.TrimSpace(rec.Text[m.start:m.end])
	if m.count == 0 || string(text) == "null" {
		return time.Time{}, nil
	}
	// In another program's file, "expires" may mean anything.
	if p.r.opts.choosesColumns() || p.r.opts.WholeRow {
		if !p.notedExpiry {
			p.notedExpiry = true
			p.r.note(`with --key, --value or --whole-row, "expires", as on line %d, sets no expiry time`, rec.Line)
		}
		return time.Time{}, nil
	}
	text = bytes.Trim(text, `"`)
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, string(text)); err == nil {
			return t, nil
		}
	}
	return time.Time{}, badRow(`"expires" is %s, not a time with a zone, such as "2030-01-02T15:04:05Z"; to ignore it, name the keys with --key`, term.Quote(text))
}

// content returns the bytes of a key or a value, given as text or in hexadecimal.
func (p *jsonParser) content(buf *[]byte, row []byte, asText, asHex role) (_ []byte, found bool, err error) {
	m, inHex := p.members[asText], p.members[asHex].count > 0
	switch n := m.count + p.members[asHex].count; {
	case n == 0:
		return nil, false, nil
	case n > 1:
		return nil, true, badRow("the object gives %q more than once", p.names[asText])
	case inHex:
		m = p.members[asHex]
	}
	text := bytes.TrimSpace(row[m.start:m.end])
	if err := p.r.checkText(bytes.Trim(text, `"`)); err != nil {
		return nil, true, err
	}
	if text[0] == '"' {
		if text, err = unquoteJSON(buf, text); err != nil {
			return nil, true, err
		}
	} else if asText == keyText && string(text) == "null" {
		return nil, true, badRow("the key is null")
	}
	if inHex || p.r.opts.Hex {
		text, err = hexContent(buf, text)
	}
	return text, true, err
}

// unquoteJSON returns the text of a valid JSON string, using *buf if it must.
// encoding/json would copy it twice, and put U+FFFD for what is not a character.
func unquoteJSON(buf *[]byte, quoted []byte) ([]byte, error) {
	body := quoted[1 : len(quoted)-1]
	if bytes.IndexByte(body, '\\') < 0 {
		return body, nil
	}
	// The check comes first, because the message quotes what decoding may overwrite.
	if !utf8.Valid(body) || !jsonPieces(body, func([]byte) {}) {
		return nil, badRow(`%s is not Unicode text; give binary data in hexadecimal, as "key_hex" or "value_hex"`, term.Quote(quoted))
	}
	text := roomFor(buf, body)
	jsonPieces(body, func(piece []byte) { text = append(text, piece...) })
	return text, nil
}

func (p *jsonParser) missing(object []byte, r role, flag string) error {
	var members map[string]json.RawMessage
	if err := cmp.Or(p.r.checkText(object), json.Unmarshal(object, &members)); err != nil {
		return err
	}
	names := slices.Sorted(maps.Keys(members))
	advice := "choose one by name with " + flag
	if i := slices.IndexFunc(names, func(name string) bool { return hasPrefix(members[name], "[") }); i >= 0 && r == keyText {
		advice += ", or if the rows are in an array inside it, pipe the file through jq '." + term.Quote([]byte(names[i])) + "'"
	}
	return badRow("no member %q (found: %s); %s", p.names[r], listNames(names), advice)
}
