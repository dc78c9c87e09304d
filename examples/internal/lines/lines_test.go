package lines

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func readAll(r io.Reader) (got []string, err error) {
	err = Read(r, func(batch [][]byte) error {
		for _, line := range batch {
			got = append(got, string(line))
		}
		return nil
	})
	return got, err
}

func TestLinesSurviveEndingsMarksAndLength(t *testing.T) {
	long := strings.Repeat("x", bufferBytes-1) // its CRLF straddles two buffers
	for input, want := range map[string][]string{
		"":                                      nil,
		"\xEF\xBB\xBF":                          nil,
		"a\n\nb":                                {"a", "", "b"},
		"\xEF\xBB\xBFa\r\nb\rc\r\n":             {"a", "b\rc"},
		"\xFF\xFE\xE9\x00\r\x00\n\x00b\x00":     {"é", "b"},
		"\xFE\xFF\x00\xE9\x00\r\x00\n\x00b":     {"é", "b"},
		"\xFF\n\xE9\x00\n":                      {"\xFF", "\xE9\x00"},
		long + "\r\n" + long + long + "\nend\n": {long, long + long, "end"},
	} {
		for _, r := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got, err := readAll(r); err != nil || !slices.Equal(got, want) {
				t.Errorf("%.20q: got %.20q, %v", input, got, err)
			}
		}
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestWholeLinesArePassedOnBeforeWaitingForMore(t *testing.T) {
	for arrived, want := range map[string]int{"\n": 1, "a\nb\nhalf": 2} {
		var got int
		stalled := errors.New("stalled")
		err := Read(io.MultiReader(strings.NewReader(arrived), readerFunc(func([]byte) (int, error) {
			if got != want {
				t.Errorf("%q: waited for input with %d lines passed on", arrived, got)
			}
			return 0, stalled
		})), func(batch [][]byte) error { got += len(batch); return nil })
		if !errors.Is(err, stalled) || got != want {
			t.Errorf("%q: %d lines, %v", arrived, got, err)
		}
	}
}

func TestEndlessLineIsRefusedByNumber(t *testing.T) {
	endless := readerFunc(func(p []byte) (int, error) { clear(p); return len(p), nil })
	got, err := readAll(io.MultiReader(strings.NewReader("a\n"), endless))
	if len(got) != 1 || err == nil || !strings.Contains(err.Error(), "line 2 is longer than 64 MiB") {
		t.Errorf("%d lines, %v", len(got), err)
	}
}
