package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"syscall"
	"text/tabwriter"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// An app is what every command shares: the three streams and the global flags.
type app struct {
	stdin io.Reader
	// out escapes what a terminal would act on, if it leads to one. It keeps
	// its first error, which run reports, so only loops need check theirs.
	out    *bufio.Writer
	stderr io.Writer
	json   bool

	// oneLine escapes the line feeds of the arguments that a message quotes.
	oneLine *strings.Replacer

	terminal *term.SafeWriter // nil unless standard output is a terminal
	outInfo  fs.FileInfo      // nil unless standard output is an open file
}

func newApp(args []string, stdin io.Reader, stdout, stderr io.Writer) *app {
	a := &app{stdin: stdin, stderr: stderr, oneLine: lineFeedEscaper(args)}
	if f, ok := stdout.(*os.File); ok {
		a.outInfo, _ = f.Stat() // nil on an error
	}
	if term.IsTerminal(stdout) {
		a.terminal = term.NewSafeWriter(stdout)
		stdout = a.terminal
	}
	a.out = bufio.NewWriterSize(stdout, 64<<10)
	return a
}

// lineFeedEscaper keeps a file's name from adding lines to a message. The errors
// of the system quote paths as they are, and other messages have line feeds of
// their own, so only those within an argument are escaped.
func lineFeedEscaper(args []string) *strings.Replacer {
	var pairs []string
	for _, arg := range args {
		if _, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(arg, "-") {
			arg = value
		}
		if strings.Contains(arg, "\n") && strings.TrimSpace(arg) != "" {
			pairs = append(pairs, arg, term.Name(arg))
		}
	}
	return strings.NewReplacer(pairs...)
}

// toFile reports whether standard output is a plain file. Otherwise results may
// reach the screen as they are written, and a progress bar would mix with them.
func (a *app) toFile() bool { return a.outInfo != nil && a.outInfo.Mode().IsRegular() }

// isStdout reports whether path is "-" or another name of standard output, such
// as /dev/stdout. Written as a file, it would be mixed with the command's summary.
func (a *app) isStdout(path string) bool {
	info, err := os.Stat(path)
	return path == "-" || err == nil && path != os.DevNull && os.SameFile(info, a.outInfo)
}

func (a *app) flush() error {
	if err := a.out.Flush(); err != nil || a.terminal == nil {
		return err
	}
	return a.terminal.Flush()
}

func (a *app) printf(format string, args ...any) { fmt.Fprintf(a.out, format, args...) }

// tell writes a message to standard error. Messages quote paths and stored
// bytes, so they are escaped wherever they go.
func (a *app) tell(format string, args ...any) {
	w := term.NewSafeWriter(a.stderr)
	fmt.Fprintf(w, "tamis: %s\n", a.oneLine.Replace(strings.TrimPrefix(fmt.Sprintf(format, args...), "tamis: ")))
}

func (a *app) tellAll(notes []string) {
	for _, note := range notes {
		a.tell("%s", note)
	}
}

// tellLast writes a message below the results so far, if there is one to write.
func (a *app) tellLast(note string) {
	if note != "" {
		_ = a.flush() // out keeps its error for run
		a.tell("%s", note)
	}
}

// result writes v under --json, and otherwise the formatted text.
func (a *app) result(v any, format string, args ...any) error {
	if a.json {
		return a.printJSON(v)
	}
	a.printf(format, args...)
	return nil
}

func (a *app) printJSON(v any) error {
	text, err := json.MarshalIndent(v, "", "  ")
	if err != nil {
		return err
	}
	for _, r := range string(text) {
		// encoding/json leaves some of these as they are, inside strings.
		if r != '\n' && term.Acts(r) {
			a.printf(`\u%04x`, r)
		} else {
			_, _ = a.out.WriteRune(r)
		}
	}
	return a.out.WriteByte('\n')
}

// printTable writes rows of tab-separated cells in aligned columns.
func (a *app) printTable(rows ...string) {
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(w, strings.TrimRight(row, "\t"))
	}
	w.Flush()
}

// cells joins one row for printTable.
func cells(cell ...string) string { return strings.Join(cell, "\t") }

func isClosedPipe(err error) bool {
	const windowsBrokenPipe, windowsNoData = syscall.Errno(109), syscall.Errno(232)
	return errors.Is(err, syscall.EPIPE) ||
		runtime.GOOS == "windows" && (errors.Is(err, windowsBrokenPipe) || errors.Is(err, windowsNoData))
}
