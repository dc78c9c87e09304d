package main

import (
	"bufio"
	"io"
	"math"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/internal/cli/catalog"
)

func TestFilterSizeGivesTheKnownValues(t *testing.T) {
	sh := newShell(t)
	for _, c := range []struct {
		flags       string
		items, bits float64
		probes      int
	}{
		{"--items 1M --rate 1%", 1e6, 9.59e6, 7},
		{"-n 1,000,000 -p 0.001", 1e6, 14.38e6, 10},
		{"--items 1e6 --rate 0.01%", 1e6, 19.17e6, 13},
		{"--memory 1.2MB --rate 1%", 1.001e6, 9.6e6, 7},
		{"--items 5k --bits 50k --probes 4", 5e3, 5e4, 4},
	} {
		got := decoded[sizeReport](sh, "filter size "+c.flags)
		if math.Abs(float64(got.Items)/c.items-1) > 0.002 || math.Abs(float64(got.Bits)/c.bits-1) > 0.002 || got.Probes != c.probes {
			t.Errorf("%s: %+v", c.flags, got)
		}
	}
	sh.holds(sh.ok("filter size -n 1M -p 1%"), catalog.Names()...)
	sh.fails("at least two", "filter size -n 1M")
	sh.fails("such as 0.01 or 1%", "filter size -n 1M -p 1")
	sh.fails("whole number", "filter size -n 1,5 -p 1%")
}

func TestFilterOfEachKindPassesItsKeysAndFewOthers(t *testing.T) {
	sh := newShell(t)
	keys := numberedKeys("in%d", 5000)
	sh.write("keys.txt", keys+keys)
	sh.write("others.txt", numberedKeys("out%d", 20000))
	for _, kind := range catalog.Names() {
		sh.ok("filter build keys.txt -o f --rate 2% --kind " + kind)
		sh.piping(keys).prints(keys, "filter check f")
		sh.exits(exitNo, "filter check f keys.txt -v")
		info := decoded[catalog.Info](sh, "filter info f")
		passed := float64(decoded[struct{ Count int }](sh, "filter check f others.txt -c").Count)
		if want := 20000 * info.Rate; info.Kind != kind || info.Rate > 0.022 || math.Abs(passed-want) > 5*math.Sqrt(want) {
			t.Errorf("%v of 20000 passed %+v", passed, info)
		}
	}
}

func TestFilterOfAStoreScreensTheRowsOfATable(t *testing.T) {
	sh := newShell(t)
	sh.piping("u1\nu2\nu3\nx\n").ok("import db")
	sh.ok("delete db u2")
	sh.ok("filter build db --prefix u --rate 1e-5 --kind classic -o f")
	sh.write("rows.csv", "name;ID\r\n\"a\nb\";u1\r\nc;u2\r\nd;x\r\n")
	sh.prints("name;ID\n\"a\nb\";u1\n", "filter check f rows.csv --key id")
	sh.prints("name;ID\nc;u2\nd;x\n", "filter check f rows.csv --key id -v")
	sh.prints(`{"key":"u1","line":2}`+"\n", "filter check f rows.csv --key id --json")
}

func TestKeyedFilterNeedsItsSecret(t *testing.T) {
	sh := newShell(t).piping("a\n")
	sh.write("secret", strings.Repeat("ab", 16)+"\r\n")
	sh.write("other", strings.Repeat("cd", 16))
	sh.write("short", "abc")
	sh.ok("filter build -o f --secret-file secret")
	sh.prints("a\n", "filter check f --secret-file secret")
	sh.holds(sh.ok("filter info f"), "SipHash")
	sh.fails("give the same one", "filter check f")
	sh.fails("give the same one", "filter check f --secret-file other")
	sh.fails("32 hexadecimal digits", "filter build -o f --secret-file short")
}

func TestFilterMistakesAreNamed(t *testing.T) {
	sh := newShell(t)
	sh.write("keys.txt", "a\n")
	sh.fails("with -o", "filter build keys.txt")
	sh.fails("replace its own keys", "filter build keys.txt -o ./keys.txt")
	sh.fails("choose one of bloom", "filter build keys.txt -o f --kind blom")
	sh.fails("filter build makes one", "filter check keys.txt")
	sh.ok("put db a")
	sh.fails("db is a store", "filter build db -o f --key email")
	sh.fails("unknown command", "filter biuld")
}

func TestFilterBuildReplacesOnlyAFilter(t *testing.T) {
	sh := newShell(t).piping("a\n")
	for _, content := range []string{"k\n", numberedKeys("%d", 100)} {
		sh.write("keys.txt", content)
		sh.fails("keys.txt exists and is not a filter", "filter build -o keys.txt")
		if sh.files()["keys.txt"] != content {
			t.Error("the file changed")
		}
	}
	sh.fails("is a directory", "filter build -o .")
	sh.write("f", "")
	for _, kind := range catalog.Names() {
		sh.ok("filter build -o f --kind " + kind)
	}
	sh.write("f", "damage"+sh.files()["f"])
	sh.ok("filter build -o f")
	sh.prints("a\n", "filter check f")
	sh.holds(sh.ok("filter build --help"), catalog.Names()...)
}

func TestFilterCheckAnswersEachLineAsItComes(t *testing.T) {
	newShell(t).piping("a\n").ok("filter build -o f")
	stdin, questions := io.Pipe()
	answers, stdout := io.Pipe()
	status := make(chan int)
	go func() { status <- run(t.Context(), []string{"filter", "check", "f"}, stdin, stdout, io.Discard) }()
	lines := bufio.NewScanner(answers)
	for _, question := range []string{"a\n", "a\r\n", "a\r\n"} {
		_, err := io.WriteString(questions, question)
		check(t, err)
		if !lines.Scan() || lines.Text() != "a" {
			t.Fatalf("got %q", lines.Text())
		}
	}
	questions.Close()
	if got := <-status; got != exitOK {
		t.Errorf("exit %d", got)
	}
}
