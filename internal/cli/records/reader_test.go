package records

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/tamisdb/tamis/internal/store/entry"
)

// readAll returns "key=value" for each record, and "!line" for each bad row if skip is set.
func readAll(src io.Reader, name string, opts Options, skip bool) (rows []string, err error) {
	opts.Values = true
	r, err := NewReader(src, name, opts)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	for {
		rec, err := r.Next()
		if bad := (*RowError)(nil); errors.As(err, &bad) && skip {
			rows = append(rows, fmt.Sprint("!", bad.Line))
			continue
		}
		if errors.Is(err, io.EOF) {
			return rows, nil
		} else if err != nil {
			return rows, err
		}
		rows = append(rows, string(rec.Key)+"="+string(rec.Value))
	}
}

func encoded(t *testing.T, enc encoding.Encoding, text string) string {
	t.Helper()
	out, err := enc.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func gzipped(text string) string {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, _ = io.WriteString(w, text)
	w.Close()
	return buf.String()
}

func wantRows(t *testing.T, name, text string, opts Options, want ...string) {
	t.Helper()
	for _, src := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
		// Streaming brings each byte to the parser alone, but needs a name to tell the format.
		opts.Streaming = name != "-"
		got, err := readAll(src, name, opts, true)
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s %.200q:\n got %.200q, %v\nwant %.200q", name, text, got, err, want)
		}
	}
}

func TestSavedTablesReadLikeTheCleanOne(t *testing.T) {
	const clean = "id,name,city\n007,José,Köln\n1e3,\"Smith, Ann\",Paris\n"
	swap := func(old, new string) string { return strings.ReplaceAll(clean, old, new) }
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	for _, text := range []string{
		clean,
		utf8BOM + clean,
		encoded(t, utf16, clean),
		encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		encoded(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		gzipped(clean),
		gzipped(encoded(t, utf16, swap("\n", "\r\n"))),
		swap("\n", "\r\n"), swap("\n", "\r"), swap("\n", "\n\n"), swap("\n", "\n \t\n,,\n"), swap("\n", ",\n"),
		strings.TrimSpace(clean),
		swap("id,name", " ID , Na me "),
		swap("Köln", "K\xf6ln"),
		"Customers; all of them\n\n" + clean,
		"ID\n" + clean,
		"Exported,today\nRows,2\n\n" + clean,
		"Who,,Where\n" + clean,
		"id;name;city\n007;José;Köln\n1e3;Smith, Ann;Paris\n",
		"sep=:\nid:name:city\n007:José:Köln\n1e3:Smith, Ann:Paris\n",
		"id\tname\tcity\n007\tJosé\tKöln\n1e3\tSmith, Ann\tParis\n",
		"id, name, city\n007, José , Köln\n1e3, \"Smith, Ann\" , Paris\n",
		"\"name\",\"id\"\n\"José\",\"007\"\n\"Smith, Ann\",\"1e3\"\n",
	} {
		wantRows(t, "a.CSV", text, Options{Key: "id", Value: "name"}, "007=José", "1e3=Smith, Ann")
	}
}

func TestOptionsAndFormatsGiveTheRowsMeant(t *testing.T) {
	long := strings.Repeat("v", 2*bufferBytes)
	for _, c := range []struct {
		name, text string
		opts       Options
		want       []string
	}{
		{"a.txt", "", Options{}, nil},
		{"a.csv", "", Options{Key: "id"}, nil},
		{"a.txt", "a \r\n\r\n\tb\rc d", Options{}, []string{"a=", "b=", "c d="}},
		{"a.txt", "a\n" + utf8BOM + "b\n", Options{}, []string{"a=", "b="}},
		{"a.txt", "a \r\n\n\xff\n", Options{Raw: true}, []string{"a \r=", "=", "\xff="}},
		{"a.txt", "title\r\n00ff\r\n0x\r\nxy\r\n", Options{Hex: true, SkipLines: 1}, []string{"\x00\xff=", "=", "!4"}},
		{"a.txt", encoded(t, charmap.Windows1252, "é€"), Options{Encoding: "cp1252"}, []string{"é€="}},
		{"a.txt", encoded(t, charmap.CodePage850, "é"), Options{Encoding: "cp850"}, []string{"é="}},
		{"a.txt", encoded(t, japanese.ShiftJIS, "表"), Options{Encoding: "cp932"}, []string{"表="}},
		{"a.txt", utf8BOM + "é", Options{Encoding: "cp1252"}, []string{"é="}},
		{"a.csv", "key,value\n\"\",\" a\r\n\"\"b\"\n,x\nc\nd,1,2\ne,5\" nail\n", Options{}, []string{"= a\r\n\"b", "!4", "!5", "!6", "e=5\" nail"}},
		{"a.csv", "key,value\n a , \xff\n", Options{Raw: true}, []string{" a = \xff"}},
		{"a.csv", "key,value\na,\"" + long + "\"\nb,\n", Options{}, []string{"a=" + long, "b="}},
		{"a.csv", "a,\"" + long + "\"\nb,\n", Options{NoHeader: true}, []string{"a=" + long, "b="}},
		{"a.csv", "sku,qty\nA1,5\nA2,6\n", Options{Key: "1", Value: "2"}, []string{"A1=5", "A2=6"}},
		{"a.csv", "A1,5\nA2,6\n", Options{Key: "1", Value: "2"}, []string{"A1=5", "A2=6"}},
		{"a.csv", "Stock\n\nfruit,qty\nfig,5\n", Options{Key: "1", Value: "2", Header: true}, []string{"fig=5"}},
		{"a.csv", "Stock,\nfruit,qty\nfig,5\n", Options{Key: "1", Value: "2", Header: true}, []string{"fig=5"}},
		{"a.csv", ",qty\nfig,5\nplum,6\n", Options{Key: "1", Value: "2", Header: true}, []string{"fig=5", "plum=6"}},
		{"a.csv", "sku,qty,,\nA1,5,x,y\nA2,6,x,y\n", Options{Key: "1", Value: "2", Header: true}, []string{"A1=5", "A2=6"}},
		{"a.csv", "A1,\nA2,6\nA3,7\n", Options{Key: "1", Value: "2"}, []string{"A1=", "A2=6", "A3=7"}},
		{"a.csv", "fig,5\n", Options{NoHeader: true}, []string{"fig=5"}},
		{"a.csv", "sep=;\r\nfig;5,5\r\nplum\r\nlime;1\r\n", Options{NoHeader: true}, []string{"fig=5,5", "!3", "lime=1"}},
		{"a.csv", "T\r\nsep=:\r\n1:5\r\n2:6", Options{SkipLines: 1, Key: "1", Value: "2"}, []string{"1=5", "2=6"}},
		{"a.jsonl", `{"key":"a","expires":"b"}`, Options{Value: "Expires"}, []string{"a=b"}},
		{"a.csv", "id,2024\na,5\n", Options{Key: "1", Value: "=2024"}, []string{"a=5"}},
		{"a.csv", "id,ID\na,b\n", Options{Key: "ID"}, []string{"b="}},
		{"a.csv", "id,n\na, 1\n", Options{Key: "id", WholeRow: true}, []string{"a=a, 1"}},
		{"a.tsv", "a\t\"x\" y\n", Options{NoHeader: true, NoQuotes: true}, []string{"a=\"x\" y"}},
		{"a.tsv", "1,5\t2,5\n", Options{NoHeader: true}, []string{"1,5=2,5"}},
		{"a.jsonl", `{"n":{"key":1},"Key":12345678901234567890.10,"value":{"a":["}",1.0]}}`, Options{}, []string{`12345678901234567890.10={"a":["}",1.0]}`}},
		{"a.jsonl", `{"key_hex":"ff","value":"\ud83d\ude00\ufffd\\ud800\""}`, Options{}, []string{"\xff=😀\ufffd\\ud800\""}},
		{"a.jsonl", "{\"key\":null}\n{}\n{\"key\":\"\\ud800\"}\n{\"key\":1,\"key\":2}\n{\"key\":1},\n{\"KEY\":1,\"key\":2}", Options{}, []string{"!1", "!2", "!3", "!4", "!5", "2="}},
		{"a.jsonl", `{"id":"a","expires":3}`, Options{Key: "id", WholeRow: true}, []string{`a={"id":"a","expires":3}`}},
		{"a.ldb", "0x ==> 0x\n0x61 ==> 0x62FF\n0x6 ==> 0x\nKeys in range: 3\n", Options{}, []string{"=", "a=b\xff", "!3"}},
	} {
		wantRows(t, c.name, c.text, c.opts, c.want...)
	}
}

func TestFormatIsRecognisedWithoutAName(t *testing.T) {
	for _, text := range []string{`{"key":"a","value":"b"}`, "Title\n\nkey,value\na,b\n", "Key\tValue\na\tb\n", "0x61 ==> 0x62\nKeys in range: 1\n"} {
		wantRows(t, "-", text, Options{}, "a=b")
	}
	wantRows(t, "-", "0x"+strings.Repeat("61", entry.MaxKeyBytes)+" ==> 0x62\n", Options{}, strings.Repeat("a", entry.MaxKeyBytes)+"=b")
}

func TestExpiryTimesAreReadAsProgramsWriteThem(t *testing.T) {
	when := time.Date(2030, 1, 2, 15, 4, 5, 0, time.UTC)
	for text, want := range map[string]time.Time{
		`"2030-01-02T15:04:05Z"`:        when,
		`"2030-01-02 16:04:05.5+01:00"`: when.Add(time.Second / 2),
		`"2030-01-02T14:04:05-0100"`:    when,
		`null`:                          {},
	} {
		r, err := NewReader(strings.NewReader(`{"key":"a","expires":`+text+`}`), "-", Options{Values: true})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := r.Next(); err != nil || !got.Expires.Equal(want) {
			t.Errorf("%s: got %v, %v", text, got.Expires, err)
		}
	}
}

func TestAmbiguityNamesTheCauseAndTheFlag(t *testing.T) {
	for _, c := range []struct {
		name, text string
		opts       Options
		want       string
	}{
		{"a.txt", "a\nb\xe9\n", Options{}, `a.txt line 2: "b\xe9" is not UTF-8; name the file's encoding, such as --encoding`},
		{"a.txt", "a\x00b\x00", Options{}, "--encoding utf-16le"},
		{"a.txt", "\x82", Options{Encoding: "shift_jis"}, "not valid shift_jis"},
		{"a.txt", "a", Options{Encoding: "klingon"}, "unknown --encoding"},
		{"a.csv", "PK\x03\x04", Options{}, "save the sheet as CSV"},
		{"a.gz", gzipped("a\nb\n")[:20], Options{}, "cut short"},
		{"a.csv", "Title\nID Number,name\n1,a\n", Options{Key: "id"}, `a.csv line 2: no column "id" (found: "ID Number", "name"); choose one with --key`},
		{"a.csv", "id,name\n1,a\n", Options{Key: "id", Value: "city"}, "choose one with --value"},
		{"a.csv", "user,country\n1,FR\n2,ID\n3,DE\n", Options{Key: "id"}, `line 1: no column "id" (found: "user", "country")`},
		{"a.csv", "cat,1\nkey,2\ndog,3\n", Options{}, "--skip-lines 1"},
		{"a.csv", "# id,name\n1,a\n", Options{Key: "id", Value: "city"}, `no column "city" (found: "id", "name")`},
		{"a.jsonl", "{\"key\":\"\x95\x5c\x83\x5a\"}\n", Options{}, "--encoding"},
		{"a.csv", "id,id\n1,2\n", Options{Key: "id"}, "choose by number"},
		{"a.csv", "fig,red\nplum,blue\n", Options{Key: "1"}, "--header or --no-header"},
		{"a.csv", "Stock,\n1,5\n2,6\n", Options{Key: "1"}, "--skip-lines 1"},
		{"a.csv", "1,5;2,5\n", Options{NoHeader: true}, "choose with --delimiter"},
		{"a.csv", "1,2\n", Options{Key: "3"}, "--header or --no-header"},
		{"a.csv", "1,2\n", Options{Key: "3", NoHeader: true}, "the table has 2 columns"},
		{"a.csv", "key,value\na,1\nb,\"2\nc,3\n", Options{}, "line 3 opens a quote that is never closed"},
		{"a.csv", "\"a\n", Options{}, "line 1 opens a quote"},
		{"a.csv", "key,value\nb,\"2\nc,\"3\"\n", Options{}, "from line 2 on"},
		{"-", "// today\n{\"key\":1}\n", Options{}, "line 1: \"// today\" is not a JSON object"},
		{"-", "0x61 : 0x62\n", Options{}, "ldb dump --hex"},
		{"a.json", "[\n[1]\n]", Options{}, "line 2: \"[1]\" is a JSON array where an object should be"},
		{"a.jsonl", `{"id":1}`, Options{}, `no member "key" (found: "id")`},
		{"a.jsonl", `{"key":1,"expires":"soon"}`, Options{}, "not a time"},
		{"a.jsonl", `{"key":1,"expires":"2030-01-02T15:04:05"}`, Options{}, `"expires" is "2030-01-02T15:04:05", not a time with a zone`},
		{"a.ldb", "a ==> b\n", Options{}, "ldb dump --hex"},
		{"a.txt", "a\n", Options{Format: Lines, Key: "id"}, "--format csv"},
	} {
		if _, err := readAll(strings.NewReader(c.text), c.name, c.opts, false); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %s", c.text, err, c.want)
		}
	}
}

func TestAssumptionsAreNoted(t *testing.T) {
	for _, c := range []struct{ name, text, key, want string }{
		{"a.txt", " a\n", "", "removed the spaces around 1 field"},
		{"a.txt", "Title\na,b\n", "", "each whole line is taken as a key"},
		{"a.csv", "T\nid,n\n", "id", "ignored 1 row above the header on line 2"},
		{"a.jsonl", `{"key":1,"value":2,"expires":"2030-01-02T15:04:05Z"}`, "key", `"expires", as on line 1, sets no expiry time`},
		{"a.csv", "id,n\n", "id", "values are left empty"},
		{"a.csv", "1\n2\n", "1", "line 1 is taken as data"},
		{"a.ldb", "0x61 ==> 0x\nKeys in range: 2\n", "", "counts 2 keys, but the dump holds 1"},
	} {
		r, err := NewReader(strings.NewReader(c.text), c.name, Options{Key: c.key, Values: true})
		for err == nil {
			_, err = r.Next()
		}
		if !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
		if notes := strings.Join(r.Notes(), "\n"); !strings.Contains(notes, c.want) {
			t.Errorf("%q: notes are %q, want %s", c.text, notes, c.want)
		}
	}
}

// endless repeats one byte.
type endless byte

func (e endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(e)
	}
	return len(p), nil
}

func TestEndlessRowIsRefusedWithoutBeingHeld(t *testing.T) {
	const valueLimit = 8 * spillBytes
	for _, c := range []struct{ name, start, part string }{
		{"a.txt", "", "key"},
		{"a.csv", "key,value\n", "key"},
		{"a.csv", "key,value\nk,\"", "value"},
		{"a.jsonl", `{"key":"`, "key"},
		{"a.jsonl", `{"key":"k","value":"`, "value"},
		{"a.ldb", "0x", "key"},
		{"a.ldb", "0x61 ==> 0x", "value"},
	} {
		if testing.Short() && c.part == "value" {
			continue
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := readAll(io.MultiReader(strings.NewReader(c.start), endless('a')), c.name, Options{maxValueBytes: valueLimit}, false)
		runtime.ReadMemStats(&after)
		if err == nil || !strings.Contains(err.Error(), "the "+c.part+" is longer than the limit") {
			t.Errorf("%s %q: got %v", c.name, c.start, err)
		}
		if n := after.TotalAlloc - before.TotalAlloc; n >= valueLimit {
			t.Errorf("%s %q: allocated %d bytes", c.name, c.start, n)
		}
	}
}

func TestLimitsAreExactAndReadingGoesOn(t *testing.T) {
	key, value := strings.Repeat("k", entry.MaxKeyBytes), strings.Repeat("v", spillBytes+5)
	text := "key,value\n" + key + "," + value + "\n" + key + "k,\n" + key + key + ",\"a\nb\"\nk," + value + "v\nz,1\n"
	got, err := readAll(strings.NewReader(text), "a.csv", Options{maxValueBytes: len(value)}, true)
	if want := []string{key + "=" + value, "!3", "!4", "!6", "z=1"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %.10q, %v", got, err)
	}
}

func TestRowsAreReadWithoutAllocating(t *testing.T) {
	for name, text := range map[string][2]string{
		"a.txt":   {"", "some key\n"},
		"a.csv":   {"key,value\n", "k,\"a \"\"b\"\"\"\n"},
		"a.ldb":   {"", "0x61 ==> 0x62\n"},
		"a.jsonl": {"", `{"key":"k","value_hex":"00"}` + "\n"},
	} {
		r, err := NewReader(strings.NewReader(text[0]+strings.Repeat(text[1], 1001)), name, Options{Values: true})
		if err != nil {
			t.Fatal(err)
		}
		if n := testing.AllocsPerRun(1000, func() { _, err = r.Next() }); n != 0 || err != nil {
			t.Errorf("%s: %v allocations a row, %v", name, n, err)
		}
	}
}

func FuzzReaderEndsAndKeepsItsLimits(f *testing.F) {
	f.Add("key,value\n\"a\"\"\",b\r\n", uint8(1))
	f.Add(`{"key":"a\u00e9","value":[1,{"b":2}]}`, uint8(3))
	f.Add("[\n{\"key\":\n1},\"a\\\"\",2]", uint8(3))
	f.Add("# a\n# key,value\n1,2\n#\n", uint8(1))
	f.Add("# a\n::1 b\tc # d\n", uint8(137))
	f.Add("# a\n::1 b\tc # d\n", uint8(5))
	f.Add("T\n\n1;2\n3;4", uint8(41))
	f.Fuzz(func(t *testing.T, text string, mode uint8) {
		opts := Options{Format: Format(append(FormatNames(), "", "csv", "csv")[mode&7]), Raw: mode&16 != 0, NoHeader: mode&32 != 0, Hex: mode&64 != 0}
		if mode&8 != 0 {
			opts.Key = "2"
		}
		opts.Header = mode&7 == 6
		if mode&7 == 7 {
			opts.Comment = "#"
		}
		if mode&128 != 0 && opts.Key != "" {
			opts.Delimiter, opts.Key = "blanks", "2-"
		} else if mode&128 != 0 {
			opts.Comment = "//"
		}
		if rows, _ := readAll(strings.NewReader(text), "f", opts, true); len(rows) > len(text) && !strings.HasPrefix(text, gzipMagic) {
			t.Errorf("%d rows from %d bytes", len(rows), len(text))
		}
	})
}
