// Package bench is the tamis-bench program: it measures Tamis beside other
// stores, and Tamis's filters beside those of other libraries. The method is in
// docs/benchmarks.md. It is not a library for writing benchmarks.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Main runs the command line args, which leave out the program's name, and
// returns the exit status: 0, or 2 after any error. When ctx ends, it stops and
// removes the stores that it made.
//
// The compare command starts the running program again for each trial, so that
// program must hand its arguments to Main.
func Main(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	s := &session{args: args}
	root := &cobra.Command{
		Use:           "tamis-bench",
		Short:         "Measure Tamis beside Pebble, Badger, bbolt and pogreb",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&s.dir, "dir", "", "`directory` in which to make, and then remove, the stores (default: the temporary one)")
	flags.BoolVar(&s.json, "json", false, "write the result as JSON")
	flags.StringVar(&s.report, "report", "", "also write a self-contained HTML page to `FILE`")
	flags.StringVar(&s.svg, "svg", "", "also write the page's first chart to `FILE`")
	flags.IntVar(&s.cores, "cores", runtime.GOMAXPROCS(0), "cores to use")
	root.AddCommand(s.readampCommand(), s.sweepCommand(), s.compareCommand(), s.filtersCommand(), s.summaryCommand(), trialCommand())
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	tell(stderr, "tamis-bench:", err.Error())
	return 2
}

// session holds what all commands share.
type session struct {
	args             []string
	dir, report, svg string
	json             bool
	cores            int
}

// result is what a command found. It is also what --json writes.
type result interface{ Page() report.Page }

// partial is a result that may lack the parts that failed.
type partial interface{ Failures() []string }

// run gives measure a directory of its own, and presents what it returns.
func (s *session) run(cmd *cobra.Command, measure func(dir string) (result, error)) (err error) {
	if err := errors.Join(within("cores", s.cores, 1, runtime.NumCPU()), writable("report", s.report), writable("svg", s.svg)); err != nil {
		return err
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(s.cores))
	dir, err := os.MkdirTemp(s.dir, "tamis-bench-")
	if err != nil {
		return fmt.Errorf("no room for the stores: %w; choose a directory with --dir", err)
	}
	machine := meter.Describe(dir)
	found, err := measure(dir)
	// Before any output: a closed pipe ends the process on the spot.
	removeErr := os.RemoveAll(dir)
	if err != nil {
		return errors.Join(err, removeErr)
	}
	err = errors.Join(s.present(cmd.OutOrStdout(), found, machine), removeErr)
	for _, line := range failures(found) {
		err = errors.Join(err, errors.New(line))
	}
	return err
}

func failures(found result) []string {
	if p, ok := found.(partial); ok {
		return p.Failures()
	}
	return nil
}

// writable finds out now, and not after the run, whether a file can be written at path.
func writable(flag, path string) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil {
		if info.IsDir() {
			return fmt.Errorf("--%s: %s is a directory; name a file", flag, path)
		}
		return nil
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".tamis-bench-")
	if err != nil {
		return fmt.Errorf("--%s: cannot write %s: %w", flag, path, errors.Unwrap(err))
	}
	return errors.Join(f.Close(), os.Remove(f.Name()))
}

func writeFile(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var content strings.Builder
	if err := write(&content); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(content.String()), 0o644)
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// commandLine returns args as a shell would take them.
func commandLine(args []string) string {
	words := []string{"tamis-bench"}
	for _, arg := range args {
		if !plainWord.MatchString(arg) {
			arg = "'" + strings.ReplaceAll(term.Escape([]byte(arg)), "'", `'\''`) + "'"
		}
		words = append(words, arg)
	}
	return strings.Join(words, " ")
}
