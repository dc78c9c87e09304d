package main

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const actAsTamis = "TAMIS_TEST_MAIN"

// TestMain lets the test binary stand in for the command, for what needs a
// real process: signals, pipes and peak memory.
func TestMain(m *testing.M) {
	if os.Getenv(actAsTamis) != "" {
		main()
	}
	os.Exit(m.Run())
}

func tamisProcess(args ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = append(os.Environ(), actAsTamis+"=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A shell runs commands in an empty directory of its own.
type shell struct {
	*testing.T
	stdin string
}

func newShell(t *testing.T) shell {
	t.Chdir(t.TempDir())
	return shell{T: t}
}

func (sh shell) piping(stdin string) shell { return shell{sh.T, stdin} }

// exits runs a command, given as words and then any arguments that hold spaces.
func (sh shell) exits(status int, words string, more ...string) (stdout, stderr string) {
	sh.Helper()
	var out, errOut bytes.Buffer
	args := append(strings.Fields(words), more...)
	if got := run(sh.Context(), args, strings.NewReader(sh.stdin), &out, &errOut); got != status {
		sh.Fatalf("tamis %.200q exits with %d, want %d\n%s%s", args, got, status, &out, &errOut)
	}
	return out.String(), errOut.String()
}

func (sh shell) ok(words string, more ...string) string {
	sh.Helper()
	stdout, _ := sh.exits(exitOK, words, more...)
	return stdout
}

func (sh shell) prints(want, words string, more ...string) {
	sh.Helper()
	if got := sh.ok(words, more...); got != want {
		sh.Errorf("tamis %s prints %q, want %q", words, got, want)
	}
}

func (sh shell) fails(message, words string, more ...string) {
	sh.Helper()
	_, stderr := sh.exits(exitError, words, more...)
	sh.holds(stderr, message)
}

func (sh shell) holds(text string, parts ...string) {
	sh.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			sh.Errorf("want %q in:\n%s", part, text)
		}
	}
}

func decoded[T any](sh shell, words string) (v T) {
	sh.Helper()
	check(sh, json.Unmarshal([]byte(sh.ok(words+" --json")), &v))
	return v
}

func (sh shell) write(name, content string) { check(sh, os.WriteFile(name, []byte(content), 0o666)) }

// files returns every name and content under the shell's directory.
func (sh shell) files() map[string]string {
	files := map[string]string{}
	check(sh, filepath.WalkDir(".", func(path string, d fs.DirEntry, err error) error {
		var content []byte
		if err == nil && !d.IsDir() {
			content, err = os.ReadFile(path)
		}
		files[path] = string(content)
		return err
	}))
	return files
}

func TestCommandLinksNoOtherEngine(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	check(t, err)
	deps := string(out)
	if !strings.Contains(deps, "tamis/engine\n") {
		t.Fatalf("the engine is not among:\n%s", deps)
	}
	for _, other := range []string{"pebble", "badger", "tamis/bench"} {
		if strings.Contains(deps, other) {
			t.Errorf("the command links %s", other)
		}
	}
}

func TestEveryCommandAndFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	check(t, err)
	sh := newShell(t)
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
		help := sh.ok(strings.TrimPrefix(cmd.CommandPath(), "tamis") + " --help")
		sh.holds(help, "Examples:")
		missing := func(text string) bool { return !bytes.Contains(page, []byte(text)) }
		if missing(cmd.CommandPath()) {
			t.Errorf("docs/cli.md lacks %s", cmd.CommandPath())
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if missing("--" + f.Name) {
				t.Errorf("docs/cli.md lacks %s --%s", cmd.CommandPath(), f.Name)
			}
		})
	}
	visit(rootCommand(newApp(nil, nil, nil, nil)))
}

func TestMistakesInUsageSayWhatToDo(t *testing.T) {
	sh := newShell(t)
	sh.fails("missing KEY\nusage: tamis get DIR KEY", "get db")
	sh.fails(`unexpected argument "d"`, "put db a b d")
	sh.fails("put -- before", "put db k -5")
	sh.fails("Did you mean this?\n\tscan", "scna db")
	sh.fails("such as 90s", "put db k v --ttl 0s")
	sh.fails("not hexadecimal", "put db --hex k")
	sh.fails("want 1 to 32", "put db k --bits-per-key NaN")
	sh.fails("want bloom, ribbon", "put db k --filter blom")
	sh.fails("the limit is 65,535", "put db", strings.Repeat("k", 65536))
	if files := sh.files(); len(files) != 1 {
		t.Errorf("the mistakes left %v", files)
	}
	sh.holds(sh.ok("__complete import db --format", ""), "jsonl\n")
	sh.holds(sh.ok("completion bash"), "__start_tamis")
	sh.fails("name a shell", "completion bsah")
	sh.fails(`unknown command "imprt"`, "help imprt")
	sh.holds(sh.ok("help filter build"), "tamis filter build")
	sh.prints(sh.ok("version"), "--version")
}
