//go:build unix

package main

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// codeBlock matches a block's language and its text.
var codeBlock = regexp.MustCompile("(?s)```([a-z]*)\n(.*?)```")

// standInLDB prints a dump, or keeps what it is given to load.
const standInLDB = `#!/bin/sh
case "$2" in
dump) printf '0x6B ==> 0x76\nKeys in range: 1\n' ;;
load) cat > loaded.ldb ;;
*) exit 2 ;;
esac
`

// newDocsShell provides the files and programs that the examples name, and
// returns a function that runs a script among them.
func newDocsShell(t *testing.T) (shell, func(script string) ([]byte, error)) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
	self, err := os.Executable()
	check(t, err)
	bin := t.TempDir()
	check(t, os.Symlink(self, filepath.Join(bin, "tamis")))
	check(t, os.WriteFile(filepath.Join(bin, "ldb"), []byte(standInLDB), 0o777))

	sh := newShell(t)
	sh.write("users.csv", "id,email\nuser:1,ann@example.com\nuser:2,bo@example.com\n")
	sh.write("signups.csv", "email,plan\nbo@example.com,free\ncy@example.com,paid\n")
	sh.write("words.txt", "fig\nplum\n")
	sh.write("hosts.txt", "# blocked\n0.0.0.0 ads.example www.ads.example # both\n")
	var events bytes.Buffer
	zipped := gzip.NewWriter(&events)
	_, err = io.WriteString(zipped, `{"id":"e1","kind":"login"}`+"\n")
	check(t, err)
	check(t, zipped.Close())
	sh.write("events.jsonl.gz", events.String())

	return sh, func(script string) ([]byte, error) {
		cmd := exec.Command("bash", "-e", "-o", "pipefail", "-c", script)
		cmd.Env = append(tamisProcess().Env, "PATH="+bin+":"+os.Getenv("PATH"))
		return cmd.CombinedOutput()
	}
}

func TestShellExamplesOfTheManualWork(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	check(t, err)
	sh, runScript := newDocsShell(t)
	sh.piping("apple\nzebra\n").ok("import words")
	sh.piping("bloomish\nribbonish\ntamisish\n").ok("import words")

	for _, block := range codeBlock.FindAllStringSubmatch(string(page), -1) {
		switch script := block[2]; {
		case strings.HasPrefix(script, "go test"): // a benchmark
		case block[1] == "sh":
			if out, err := runScript(script); err != nil {
				t.Errorf("%s%v\n%s", script, err, out)
			}
		default:
			// A transcript is of a larger store, so only the headings must agree.
			command, shown, _ := strings.Cut(strings.TrimPrefix(script, "$ "), "\n")
			out, err := runScript(command + " || test $? = 1")
			heading := regexp.MustCompile(`(?m)^(level  |where  ).*`)
			words := func(text string) string { return strings.Join(strings.Fields(heading.FindString(text)), " ") }
			if err != nil || words(shown) == "" || words(shown) != words(string(out)) {
				t.Errorf("%s: %v\n%s", command, err, out)
			}
		}
	}

	files := sh.files()
	if got, want := files["new.csv"], "email,plan\ncy@example.com,paid\n"; got != want {
		t.Errorf("the filter passed %q as new, want %q", got, want)
	}
	sh.holds(files["loaded.ldb"], "0x6B ==> 0x76\n")
	sh.ok("has db alice user:1 fig ads.example www.ads.example e1 k")
}

// Each of the other pages starts from a store db. Only the lines that call tamis
// are run, since the rest build the project or measure it.
func TestShellExamplesOfOtherPagesWork(t *testing.T) {
	pages, err := filepath.Glob("../../docs/*.md")
	check(t, err)
	callsTamis := regexp.MustCompile(`(?m)^(.*\| *)?tamis (.*\\\n)*.*`)
	found := 0
	for _, path := range append(pages, "../../README.md") {
		page, err := os.ReadFile(path)
		check(t, err)
		var lines []string
		for _, block := range codeBlock.FindAllStringSubmatch(string(page), -1) {
			if block[1] == "sh" {
				lines = append(lines, callsTamis.FindAllString(block[2], -1)...)
			}
		}
		if len(lines) == 0 || filepath.Base(path) == "cli.md" {
			continue
		}
		found++
		t.Run(filepath.Base(path), func(t *testing.T) {
			sh, runScript := newDocsShell(t)
			sh.ok("put db alice 42")
			script := strings.Join(lines, "\n")
			if out, err := runScript(script); err != nil {
				t.Errorf("%s\n%v\n%s", script, err, out)
			}
		})
	}
	if found == 0 {
		t.Error("no page has an example")
	}
}
