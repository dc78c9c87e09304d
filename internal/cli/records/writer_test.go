package records

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func awkwardBytes(rng *rand.Rand) []byte {
	pieces := []string{
		"a", "key", "value", "key;value", ",", ";", "|", "\t", "\"", "\n", "\r", "\r\n", " ", "\u00a0", "\x00", "\xff", "é",
		"\\", "\x1b", "\u009b", "\ufffd", "{\"", "0x", "=", "sep=;", utf8BOM, "\xff\xfe", gzipMagic, "PK\x03\x04",
	}
	var b []byte
	for range rng.IntN(5) {
		b = append(b, pieces[rng.IntN(len(pieces))]...)
	}
	return b
}

func TestWhatIsWrittenReadsBackOrIsRefused(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 1500 {
		opts := WriterOptions{Format: Format(FormatNames()[rng.IntN(5)]), Raw: rng.IntN(3) == 0}
		opts.Hex = !opts.Raw && rng.IntN(4) == 0
		opts.KeysOnly = opts.Format == Lines || rng.IntN(4) == 0
		var file bytes.Buffer
		w, err := NewWriter(&file, opts)
		if err != nil {
			t.Fatal(err)
		}
		var want []string
		for range rng.IntN(12) {
			rec := Record{Key: awkwardBytes(rng), Value: awkwardBytes(rng)}
			if err := w.Write(rec); err != nil {
				if opts.Hex || opts.Format == JSONL || opts.Format == LDB || !strings.Contains(err.Error(), "--format jsonl") {
					t.Fatalf("%+v: %v", opts, err)
				}
				continue
			}
			if opts.KeysOnly {
				rec.Value = nil
			}
			want = append(want, string(rec.Key)+"="+string(rec.Value))
		}
		got, err := readAll(bytes.NewReader(file.Bytes()), "f", Options{Format: opts.Format, Raw: opts.Raw, Hex: opts.Hex}, false)
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("%+v %q:\n got %q, %v\nwant %q", opts, file.Bytes(), got, err, want)
		}
	}
}

func TestOnlyJSONLinesCarriesExpiry(t *testing.T) {
	rec := Record{Key: []byte("k"), Expires: time.Unix(2e9, 123)}
	for _, name := range FormatNames() {
		var file bytes.Buffer
		w, _ := NewWriter(&file, WriterOptions{Format: Format(name)})
		if err := w.Write(rec); Format(name) != JSONL {
			if err == nil || !strings.Contains(err.Error(), "--drop-expiry") {
				t.Errorf("%s: got %v", name, err)
			}
			continue
		}
		r, err := NewReader(&file, "f", Options{Values: true})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := r.Next(); err != nil || !got.Expires.Equal(rec.Expires) {
			t.Errorf("got %v, %v", got.Expires, err)
		}
	}
}

func TestJSONIsStandardAndHoldsNoControls(t *testing.T) {
	const text = "a\x1b[2J\x7f\u009b\u202e\"\\\n😀"
	line := AppendJSON(nil, Record{Key: []byte(text), Value: []byte{0xff}}, JSONStyle{})
	var got map[string]string
	if err := json.Unmarshal(line, &got); err != nil || got["key"] != text || got["value_hex"] != "ff" || bytes.ContainsAny(line, "\x1b\x7f\u009b\u202e\n") {
		t.Errorf("%q: %q, %v", line, got, err)
	}
}

func TestFormulasAreMarkedOrWarnedOf(t *testing.T) {
	cells := []string{"=1+1", "+A1", "-2+3", "@x", "\t=1", "-1.5", "a=b"}
	for _, safe := range []bool{false, true} {
		var file bytes.Buffer
		w, _ := NewWriter(&file, WriterOptions{Format: CSV, Spreadsheet: safe})
		for _, cell := range cells {
			if err := w.Write(Record{Key: []byte(cell), Value: []byte(cell)}); err != nil {
				t.Fatal(err)
			}
		}
		if warned := strings.Contains(strings.Join(w.Notes(), ""), "10 cells"); warned == safe {
			t.Errorf("safe %v: notes are %q", safe, w.Notes())
		}
		rows, err := csv.NewReader(&file).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		for i, want := range cells {
			if safe && i < 5 {
				want = "'" + want
			}
			if !slices.Equal(rows[i+1], []string{want, want}) {
				t.Errorf("safe %v: got %q, want %q", safe, rows[i+1], want)
			}
		}
	}
}
