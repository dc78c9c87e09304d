package main

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"
)

func dedup(t *testing.T, dir string, minute int64, input string) string {
	t.Helper()
	var out strings.Builder
	clock := func() time.Time { return time.Unix(1e9+60*minute, 0) }
	if err := run(dir, 10*time.Minute, clock, strings.NewReader(input), &out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestLinesPassAgainOnlyAfterTheWindow(t *testing.T) {
	dir := t.TempDir()
	for _, step := range []struct {
		minute      int64
		input, want string
	}{
		{0, "a\nb\na\n\n\n", "a\nb\n\n"},
		{9, "\uFEFFa\r\nc\r\nb", "c\n"},
		{11, "c\na\na\n", "a\n"},
	} {
		if got := dedup(t, dir, step.minute, step.input); got != step.want {
			t.Errorf("minute %d: got %q, want %q", step.minute, got, step.want)
		}
	}
}

func TestLinesLongerThanAKeyAreToldApart(t *testing.T) {
	long := strings.Repeat("x", 1<<20)
	want := long + "a\n" + long + "b\n"
	if got := dedup(t, t.TempDir(), 0, want+want); got != want {
		t.Errorf("got %d bytes, want %d", len(got), len(want))
	}
}

func TestUndeliveredLinesAreNotRemembered(t *testing.T) {
	dir := t.TempDir()
	r, w := io.Pipe()
	_ = r.Close()
	if err := run(dir, time.Hour, time.Now, strings.NewReader("a\n"), w); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("writing to a closed pipe: %v", err)
	}
	if got := dedup(t, dir, 0, "a\n"); got != "a\n" {
		t.Errorf("got %q", got)
	}
}
