package term

import (
	"bytes"
	"strings"
	"testing"
	"time"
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

func TestBarSaysHowFarTheWorkIsAndFitsItsLine(t *testing.T) {
	for _, c := range []struct {
		bar
		done  int64
		width int
		want  string
	}{
		{bar{"work", 8, false}, 2, 79, "work  25% [=====               ] 2s, 6s left"},
		{bar{"work", 8, false}, 9, 79, "work 100% [====================] 2s"},
		{bar{"work", 1 << 62, false}, 1, 79, "work   0% [                    ] 2s"},
		{bar{"work", 0, false}, 5, 79, "work | 2s"},
		{bar{"read", -1, true}, 3 << 20, 79, "read | 3.0 MiB, 1.5 MiB/s, 2s"},
		{bar{"日本語のファイル", 0, false}, 0, 12, "日本語 | 2s"},
		{bar{"work", 8, false}, 2, 12, "wor  25% [=="},
		{bar{"work", 8, false}, 2, 0, ""},
	} {
		if got := c.line(c.done, 2*time.Second, c.width); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestBarIsErasedAtTheEnd(t *testing.T) {
	var frames []string
	quit := make(chan struct{})
	new(Progress).draw(writerFunc(func(p []byte) (int, error) {
		if frames = append(frames, string(p)); len(frames) == 1 {
			close(quit)
		}
		return len(p), nil
	}), bar{label: "work"}, quit)
	drawn, last := frames[len(frames)-2], frames[len(frames)-1]
	_, line, _ := strings.Cut(drawn[1:], "\r")
	if !strings.HasPrefix(line, "work ") || last != "\r"+strings.Repeat(" ", len(line))+"\r" {
		t.Errorf("wrote %q", frames)
	}
}
