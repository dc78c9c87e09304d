// Tamis reads, writes and inspects Tamis stores and filters. The reference is
// docs/cli.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// commands lists every command under its heading in the help.
var commands = []struct {
	heading string
	build   func(*app) *cobra.Command
}{
	{"Keys:", putCommand},
	{"Keys:", getCommand},
	{"Keys:", hasCommand},
	{"Keys:", deleteCommand},
	{"Keys:", scanCommand},
	{"Files:", importCommand},
	{"Files:", exportCommand},
	{"Files:", filterCommand},
	{"The store:", statsCommand},
	{"The store:", explainCommand},
	{"The store:", tableCommand},
	{"The store:", compactCommand},
	{"The store:", checkpointCommand},
	{"The store:", backupCommand},
	{"The store:", restoreCommand},
	{"The store:", verifyCommand},
	{"The store:", repairCommand},
	{"", versionCommand},
}

const (
	exitOK    = 0
	exitNo    = 1
	exitError = 2
)

// errNo ends a command whose answer is "no" or "not found".
var errNo = errors.New("no")

func main() {
	// A closed pipe then shows as an error of Write, and commands clean up.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(run(interruptible(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// interruptible returns a context that ends at Ctrl-C, at SIGTERM, or when the
// terminal closes.
func interruptible() context.Context {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // asking for it would undo nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	context.AfterFunc(ctx, func() {
		// A second Ctrl-C kills the process, which a store survives. A second
		// SIGHUP must not: one closing terminal can send two.
		signal.Ignore(syscall.SIGHUP)
		stop()
	})
	return ctx
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := newApp(args, stdin, stdout, stderr)
	root := rootCommand(a)
	addCompletion(root)
	addHelp(root)
	root.SetArgs(args)
	err := root.ExecuteContext(ctx)
	if flushErr := a.flush(); (err == nil || errors.Is(err, errNo)) && flushErr != nil && !isClosedPipe(flushErr) {
		err = flushErr
	}
	switch {
	case err == nil || isClosedPipe(err):
		return exitOK
	case errors.Is(err, errNo):
		return exitNo
	case errors.Is(err, context.Canceled):
		a.tell("interrupted")
	case errors.Is(err, engine.ErrCorrupt):
		a.tell("%s\nfor a store, tamis verify finds all the damage, and tamis repair salvages the rest", err)
	case errors.Is(err, engine.ErrStale):
		a.tell("%s\nif a writer has just replaced the file, run the command again; otherwise it is lost, and tamis verify finds all the damage", err)
	default:
		a.tell("%s", strings.TrimSpace(err.Error()))
	}
	return exitError
}

func rootCommand(a *app) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "tamis",
		Short: "Read, write and inspect Tamis stores",
		Long: `Tamis is an embedded, ordered key-value store whose lookups for absent keys
almost never touch the disk. A store is a directory.

Results go to standard output, everything else to standard error. The exit
status is 0 for success, 1 for "not found" or "no", and 2 for an error.`,
		Example: `  tamis put db alice 42
  tamis get db alice
  tamis import db users.csv --key id --value email
  tamis stats db`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(a.out)
	root.SetErr(term.NewSafeWriter(a.stderr))
	root.PersistentFlags().BoolVar(&a.json, "json", false, "write the result as JSON")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if strings.HasPrefix(err.Error(), "unknown shorthand") {
			err = fmt.Errorf("%w; put -- before arguments that start with a dash", err)
		}
		return usageError(cmd, err.Error())
	})
	for _, c := range commands {
		if c.heading != "" && !root.ContainsGroup(c.heading) {
			root.AddGroup(&cobra.Group{ID: c.heading, Title: c.heading})
		}
		cmd := c.build(a)
		cmd.GroupID = c.heading
		root.AddCommand(cmd)
	}
	return root
}

// addCompletion adds cobra's command, which by itself answers an unknown shell
// with its help and success: that would end up in a shell's startup file.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	if cmd, _, err := root.Find([]string{"completion"}); err == nil {
		cmd.Args = cobra.ArbitraryArgs
		cmd.RunE = func(*cobra.Command, []string) error {
			return usageError(cmd, "name a shell: bash, zsh, fish or powershell")
		}
	}
}

// addHelp adds cobra's command, which by itself succeeds for an unknown topic.
func addHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	if cmd, _, err := root.Find([]string{"help"}); err == nil {
		cmd.Args = func(_ *cobra.Command, args []string) error {
			_, _, err := root.Find(args)
			return err
		}
	}
}

func usageError(cmd *cobra.Command, problem string) error {
	return fmt.Errorf("%s\nusage: %s\nmore:  %s --help", problem, cmd.UseLine(), cmd.CommandPath())
}

// argCount accepts from least to most arguments; a negative most is no limit.
func argCount(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least {
			return usageError(cmd, "missing "+strings.Fields(cmd.Use)[1+len(args)])
		}
		if most >= 0 && len(args) > most {
			return usageError(cmd, fmt.Sprintf("unexpected argument %q", args[most]))
		}
		return nil
	}
}

// completeWith offers fixed words for a flag's value.
func completeWith(cmd *cobra.Command, flag string, words ...string) {
	// This fails only for a flag that does not exist, which a test would show.
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

// completeStore offers directories for the first argument, and nothing after.
func completeStore(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) == 0 {
		return nil, cobra.ShellCompDirectiveFilterDirs
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func versionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  tamis version --json",
		Args:    argCount(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.result(map[string]string{"version": version()}, "tamis version %s\n", version())
		},
	}
}
