package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/engine"
)

func digest(i int) string { return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, i))) }

func TestExactlyTheMissingLinesComeOutInOrder(t *testing.T) {
	var known, asked, want, got strings.Builder
	known.WriteString("\uFEFF")
	for i := range 10000 { // several batches
		line := fmt.Sprintf("%s  file %d", digest(i), i)
		if i%7 == 0 {
			line = `\` + line
		}
		asked.WriteString(line + "\n\n")
		if i%4 == 0 {
			known.WriteString(strings.ToUpper(digest(i)) + "\r\n")
		} else {
			want.WriteString(line + "\n")
		}
	}
	dir := t.TempDir()
	if err := add(dir, strings.NewReader(known.String())); err != nil {
		t.Fatal(err)
	}
	if count, err := check(dir, strings.NewReader(asked.String()), &got); count != 7500 || err != nil || got.String() != want.String() {
		t.Errorf("%d missing, %v, output starts %.200q", count, err, got.String())
	}
}

func TestBadLineIsNamedAndEarlierOnesCount(t *testing.T) {
	for _, bad := range []string{"digest,name", "abcd", digest(2) + "0", digest(2) + "  a\r" + digest(3), strings.Repeat("ab", 1<<20)} {
		dir := t.TempDir()
		err := add(dir, strings.NewReader(digest(1)+"\n\n"+bad+"\n"))
		if err == nil || !strings.HasPrefix(err.Error(), "line 3: ") || len(err.Error()) > 200 {
			t.Errorf("%.20q: %.300v", bad, err)
		}
		if count, err := check(dir, strings.NewReader(digest(1)), io.Discard); count != 0 || err != nil {
			t.Errorf("%.20q: %d missing, %v", bad, count, err)
		}
	}
}

func TestCheckingCreatesNoStore(t *testing.T) {
	if _, err := check(t.TempDir(), strings.NewReader(digest(1)), io.Discard); !errors.Is(err, engine.ErrNoStore) {
		t.Errorf("got %v", err)
	}
}
