package main

import (
	"bytes"
	"io"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// peakMemory returns the most bytes that a finished process had resident.
func peakMemory(cmd *exec.Cmd) int64 {
	return 1024 * int64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) //nolint:unconvert // 32 bits on 386
}

// startImport returns the standard input of a command that waits for more of it.
func startImport(t *testing.T, cmd *exec.Cmd) io.Closer {
	t.Helper()
	stdin, err := cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	// This is more than a pipe holds, so the command is running once it is written.
	_, err = io.WriteString(stdin, numberedKeys("%040d", 50_000))
	check(t, err)
	return stdin
}

func TestSignalEndsAnImportAndLeavesNothing(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1")
	before := sh.files()
	for _, sig := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if sig == syscall.SIGHUP && signal.Ignored(sig) {
			continue // the tests run under nohup, which the command inherits
		}
		cmd := tamisProcess("import", "db", "--memory", "1MiB")
		var stderr bytes.Buffer
		cmd.Stderr = &stderr
		startImport(t, cmd)
		check(t, cmd.Process.Signal(sig))
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != exitError || !maps.Equal(before, sh.files()) {
			t.Errorf("%v: %v, or the files changed", sig, err)
		}
		sh.holds(stderr.String(), "nothing was imported")
	}
}

func TestImportUnderNohupOutlivesItsTerminal(t *testing.T) {
	sh := newShell(t)
	cmd := exec.Command("nohup", os.Args[0], "import", "db")
	cmd.Env = tamisProcess().Env
	stdin := startImport(t, cmd)
	check(t, cmd.Process.Signal(syscall.SIGHUP))
	check(t, stdin.Close())
	check(t, cmd.Wait())
	sh.prints("50000\n", "scan db --count")
}

func TestClosedPipeIsQuiet(t *testing.T) {
	sh := newShell(t)
	sh.piping(numberedKeys("%d", 20_000)).ok("import db")
	for _, args := range [][]string{{"scan", "db"}, {"export", "db"}, {"stats", "db"}} {
		r, w, err := os.Pipe()
		check(t, err)
		r.Close()
		cmd := tamisProcess(args...)
		var stderr bytes.Buffer
		cmd.Stdout, cmd.Stderr = w, &stderr
		if err := cmd.Run(); err != nil || stderr.Len() > 0 {
			t.Errorf("%v: %v, %s", args, err, &stderr)
		}
		w.Close()
	}
}

func TestExportToDevStdoutAddsTheRecordsAlone(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1")
	sh.write("log", "older\n")
	log, err := os.OpenFile("log", os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	defer log.Close()
	cmd := tamisProcess("export", "db", "/dev/stdout")
	cmd.Stdout = log
	check(t, cmd.Run())
	piped, err := tamisProcess("export", "db", "/dev/stdout").Output()
	check(t, err)
	if want := sh.ok("export db"); string(piped) != want || sh.files()["log"] != "older\n"+want {
		t.Errorf("the pipe got %q, and the file holds %q", piped, sh.files()["log"])
	}
}

func TestFullDiskIsAnError(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1")
	sh.fails("no space left", "export db /dev/full")
	sh.fails("no space left", "backup db /dev/full")
}

// openTerminal returns the two ends of a pseudo-terminal.
func openTerminal(t *testing.T) (screen, terminal *os.File) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Skip("no pseudo-terminals:", err)
	}
	t.Cleanup(func() { screen.Close() })
	check(t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	check(t, err)
	terminal, err = os.OpenFile("/dev/pts/"+strconv.Itoa(n), os.O_RDWR|syscall.O_NOCTTY, 0)
	check(t, err)
	t.Cleanup(func() { terminal.Close() })
	return screen, terminal
}

func TestBackupAndRestoreRefuseATerminal(t *testing.T) {
	sh := newShell(t)
	_, terminal := openTerminal(t)
	sh.ok("put db a 1")
	for _, command := range []string{"backup db", "backup db -", "backup db " + terminal.Name(), "restore new", "restore new -", "restore new " + terminal.Name()} {
		var stderr strings.Builder
		if status := run(t.Context(), strings.Fields(command), terminal, terminal, &stderr); status != exitError {
			t.Errorf("%s exits with %d", command, status)
		}
		sh.holds(stderr.String(), "a terminal")
	}
}

func TestStoredBytesCannotDriveATerminal(t *testing.T) {
	sh := newShell(t)
	screen, terminal := openTerminal(t)
	sh.ok("put db k\x1b[2J v\x1b[2J")
	commands := []string{"get db k\x1b[2J --raw", "export db --format csv", "export db --format lines --raw --keys-only"}
	for _, command := range commands {
		if status := run(t.Context(), strings.Fields(command), nil, terminal, io.Discard); status != exitOK {
			t.Errorf("%q exits with %d", command, status)
		}
	}
	terminal.Close()
	shown, _ := io.ReadAll(screen) // Linux ends it with EIO
	if bytes.IndexByte(shown, 0x1b) >= 0 || bytes.Count(shown, []byte(`\x1b[2J`)) != 4 {
		t.Errorf("the terminal got %q", shown)
	}
}
