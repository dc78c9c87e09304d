package term

import (
	"bytes"
	"strings"
	"testing"
)

func TestEscapeLeavesNothingThatActs(t *testing.T) {
	got := Escape([]byte("é😀 \x1b[2J\x07\x7f\u009b\x9b\u202e\t\r\n\\\ufffd"))
	if want := `é😀 \x1b[2J\x07\x7f\u009b\x9b\u202e\t\r\n\\` + "\ufffd"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestNameIsOneHarmlessLineWithItsBackslashes(t *testing.T) {
	if got, want := Name("C:\\new\\\\a\x1b[2J\n"), `C:\new\\a\x1b[2J\n`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestQuoteCutsBetweenCharacters(t *testing.T) {
	got := Quote([]byte("a" + strings.Repeat("é", 100)))
	if want := `"a` + strings.Repeat("é", 29) + `"...`; got != want {
		t.Errorf("got %s", got)
	}
}

func TestSafeWriterSeesCharactersSplitBetweenWrites(t *testing.T) {
	var out bytes.Buffer
	w := NewSafeWriter(&out)
	for _, c := range []byte("é\u009b\t\\\x1b\n\xe2") {
		if _, err := w.Write([]byte{c}); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil || out.String() != "é\\u009b\t\\\\x1b\n\\xe2" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

func TestSizeTakesUnitsAndRefusesTheRest(t *testing.T) {
	for text, want := range map[string]Size{"4096": 4096, "32MiB": 32 << 20, "1.5 GB": 1.5e9, "1,5GB": -1, "-1": -1, "big": -1, "9EiB": -1} {
		var got Size
		if err := got.Set(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("%s: got %d, %v", text, got, err)
		}
	}
}

func TestProgressIsSilentOffATerminal(t *testing.T) {
	var out bytes.Buffer
	p := NewProgress(&out, "work", 10)
	p.Add(5)
	p.Done()
	p.Done()
	if out.Len() > 0 {
		t.Errorf("wrote %q", out.String())
	}
}
