package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
)

func numberedKeys(format string, n int) string {
	var keys strings.Builder
	for i := range n {
		fmt.Fprintf(&keys, format+"\n", i)
	}
	return keys.String()
}

func TestPutGetHasAndDeleteAgree(t *testing.T) {
	sh := newShell(t)
	sh.prints("", "put db a 1")
	sh.ok("put db --hex 00ff 0x0a")
	sh.ok("put db", "", "of the empty key")
	sh.piping("x\x00\n").ok("put db file --value-file -")
	sh.exits(exitNo, "put db a 2 --if-absent")
	sh.prints(`{"key":"b","written":true}`+"\n", "put db b 2 --if-absent --json")

	sh.prints("1\n", "get db a")
	sh.prints("of the empty key\n", "get db", "")
	sh.prints("x\x00\n", "get db file --raw")
	sh.prints("0a\n", "get db --hex 00FF")
	sh.prints(`{"key_hex":"00ff","value":"\n","found":true}`+"\n", "get db --hex-keys 00ff --json")
	sh.prints("yes\n", "has db a")

	sh.ok("delete db a never-there")
	if stdout, _ := sh.exits(exitNo, "get db a"); stdout != "" {
		t.Errorf("a miss prints %q", stdout)
	}
	if stdout, _ := sh.exits(exitNo, "has db a b"); stdout != "no\ta\nyes\tb\n" {
		t.Errorf("has prints %q", stdout)
	}
}

func TestRangesChooseTheKeysToScanAndDelete(t *testing.T) {
	sh := newShell(t)
	sh.piping("a\nb1\nb2\nc\nd\n\xff\xff\n").ok("import db --raw")
	sh.prints("b1\t\nb2\t\n", "scan db --prefix b")
	sh.prints("c\nb2\n", "scan db --from b --to d --reverse --limit 2 --keys-only")
	sh.prints("0\n", "scan db --count --to", "")
	sh.fails("sorts after", "scan db --from d --to a")

	for _, flag := range []string{"--prefix", "--from", "--to"} {
		sh.fails("must not be empty", "delete db "+flag, "")
	}
	sh.fails("give one of", "delete db")
	sh.fails("give one of", "delete db a --prefix b")
	sh.prints("6\n", "scan db --count")

	sh.ok("delete db --prefix b")
	sh.ok("delete db --hex --prefix ff")
	sh.ok("delete db --from c --to d")
	sh.prints("a\nd\n", "scan db --keys-only")
	sh.prints("{}\n", "delete db --all --json")
	sh.prints("", "scan db")
}

func TestLifetimeSetsTheExpiryTime(t *testing.T) {
	sh := newShell(t)
	earliest := time.Now().Add(36 * time.Hour)
	sh.ok("put db a 1 --ttl 1d12h")
	sh.ok("put db b 1 --ttl 1.5d --if-absent")
	sh.piping("c\n").ok("import db --ttl 36h")
	latest := time.Now().Add(36 * time.Hour)
	for _, key := range []string{"a", "b", "c"} {
		if got := decoded[struct{ Expires time.Time }](sh, "get db "+key).Expires; got.Before(earliest) || got.After(latest) {
			t.Errorf("%s expires at %v, want %v", key, got, earliest)
		}
	}
}

func TestReadingNeverCreatesOrChangesAStore(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1")
	check(t, os.Mkdir("empty", 0o777))
	before := sh.files()
	for _, command := range []string{"get %s a", "has %s a", "scan %s", "stats %s", "explain %s a", "export %s"} {
		sh.ok(fmt.Sprintf(command, "db"))
		sh.fails(`no store at "bd": there is no such directory`, fmt.Sprintf(command, "bd"))
		sh.fails("empty: not a Tamis store", fmt.Sprintf(command, "empty"))
	}
	for _, command := range []string{"delete bd a", "compact bd", "checkpoint bd copy"} {
		sh.fails("no such directory", command)
	}
	if !maps.Equal(before, sh.files()) {
		t.Error("the files changed")
	}
}

func TestWritingKeepsTheFilterSettingsUnlessTold(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a:1 --filter ribbon --bits-per-key 7.5 --keyed --uniform --filter-memory 1MiB --prefix-delimiter :")
	want := filterSettings{Kind: filter.KindRibbon, BitsPerKey: 7.5, MemoryBytes: 1 << 20, Uniform: true, Keyed: true, PrefixDelimiter: ":"}
	after := func(command string) {
		t.Helper()
		sh.piping("c\n").ok(command)
		if got := decoded[statsReport](sh, "stats db").Filter; got != want {
			t.Errorf("after %s: %+v, want %+v", command, got, want)
		}
	}
	for _, command := range []string{"put db b", "delete db b", "import db", "compact db"} {
		after(command)
	}
	want.Keyed, want.PrefixDelimiter, want.PrefixLength = false, "", 2
	after("compact db --keyed=false --prefix-length 2")
	sh.prints("a:1\nc\n", "scan db --keys-only")
}

func TestOneKeyCommandsLeaveATidyStore(t *testing.T) {
	sh := newShell(t)
	const puts = 40
	for i := range puts {
		sh.ok("put db", fmt.Sprint(i*7%puts), "v")
	}
	if got := decoded[statsReport](sh, "stats db"); got.Tables > puts/4 || got.TableEntries != puts {
		t.Errorf("%d entries in %d tables", got.TableEntries, got.Tables)
	}
}

func TestStatsExplainAndTableDescribeTheStore(t *testing.T) {
	sh := newShell(t)
	sh.piping(numberedKeys("k%05d", 20000)).ok("import db")
	stats := decoded[statsReport](sh, "stats db")
	if stats.EstimatedKeys < 19000 || stats.EstimatedKeys > 21000 || stats.ExpectedReadsPerMiss < 0.005 || stats.ExpectedReadsPerMiss > 0.015 {
		t.Errorf("about %d keys and %v reads per miss", stats.EstimatedKeys, stats.ExpectedReadsPerMiss)
	}
	if last := stats.Levels[len(stats.Levels)-1]; last.TableEntries != 20000 || last.TableBytes != stats.TableBytes || last.FilterBytes != stats.FilterBytes {
		t.Errorf("the last level is not the whole store: %+v", stats)
	}
	sh.holds(sh.ok("stats db"), "bloom, 10 bits per key", "████████████", "20,000", "10.0", "floor")

	sh.holds(sh.ok("explain db k00007"), "found", `"k00007" is present`)
	stdout, _ := sh.exits(exitNo, "explain db z")
	sh.holds(stdout, "out of range", "is absent: 0 reads")

	tables, _ := filepath.Glob("db/*.table")
	sh.holds(sh.ok("table "+tables[0]), "k00000", "k19999", "10.0 bits per key", "data blocks", "properties")
	sh.holds(sh.ok("table --json "+tables[0]), `"smallest_hex": "6b3030303030"`)
	sh.fails("is a directory", "table db")
	sh.fails("MANIFEST", "table db/MANIFEST")
}

func TestCheckpointStandsAlone(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1 --filter fuse")
	sh.holds(sh.ok("checkpoint db copy --json"), `"store": "copy"`)
	sh.fails("copy", "checkpoint db copy")
	sh.ok("put db a 2")
	check(t, os.RemoveAll("db"))
	sh.prints("1\n", "get copy a")
	sh.holds(sh.ok("stats copy"), "fuse")
}

// slowCheckpoint is interrupted while it copies, and ends only when it is closed.
type slowCheckpoint struct {
	interrupt func()
	closed    chan struct{}
}

func (s slowCheckpoint) Checkpoint(string) error {
	s.interrupt()
	<-s.closed
	return engine.ErrClosed
}

func (s slowCheckpoint) Close() error {
	close(s.closed)
	return nil
}

func TestCtrlCEndsACheckpoint(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if err := checkpointAndClose(ctx, slowCheckpoint{cancel, make(chan struct{})}, "copy"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestPutSaysWhatANewUserMayNotExpect(t *testing.T) {
	sh := newShell(t).piping("hi\n")
	for _, c := range []struct{ command, want string }{
		{"put db a 1", "tamis: created a new store in the directory \"db\"\n"},
		{"put db a 2", ""},
		{"put db a --if-absent --json --value-file -", ""},
		{"put db b", "tamis: stored an empty value; to store standard input, add --value-file -\n"},
		{"put db c -", "tamis: stored the value \"-\"; to store standard input, write --value-file -\n"},
		{"put db d --value-file -", ""},
	} {
		var stdout, stderr strings.Builder
		if run(t.Context(), strings.Fields(c.command), strings.NewReader(sh.stdin), &stdout, &stderr); stderr.String() != c.want {
			t.Errorf("%s says %q, want %q", c.command, &stderr, c.want)
		}
	}
	sh.prints("a\t2\nb\t\nc\t-\nd\thi\\n\n", "scan db")
	if messages, err := tamisProcess("put", "db", "e").CombinedOutput(); err != nil || len(messages) > 0 {
		t.Errorf("with no input: %v, %s", err, messages)
	}
}

func TestNumbersAreShownSensibly(t *testing.T) {
	for rate, want := range map[float64]string{
		0: "0%", 0.01: "1.00%", 0.099996: "10.0%", 0.99996: "100%", 1: "100%", 1.234e-5: "0.00123%", 1e-12: "1e-10%", 1e-100: "under 1e-17%",
	} {
		if got := percent(rate); got != want {
			t.Errorf("%v is %s, want %s", rate, got, want)
		}
	}
	sh := newShell(t)
	sh.ok("put db a 1")
	if stats := sh.ok("stats db"); strings.Contains(stats, "floor") || !strings.Contains(stats, "under 1e-9 expected") {
		t.Error(stats)
	}
	sh.holds(sh.ok("filter size --items 1 --memory 1MiB"), "false positives  under 1e-17%", "for 1 item at 1e-17%")
	sh.holds(sh.ok("filter size --items 1M --bits 10"), "false positives  100%", "let every key pass")
}

func TestStoreInUseRefusesASecondWriter(t *testing.T) {
	sh := newShell(t)
	db, err := engine.Open("db", nil)
	check(t, err)
	defer db.Close()
	for _, command := range []string{"put db a", "delete db a", "import db", "compact db", "repair db new"} {
		sh.fails("locked", command)
	}
}

func TestListingsAndMessagesHoldNoEscapes(t *testing.T) {
	sh := newShell(t)
	const key = "\x1b]0;x\a\u009b\u202e"
	sh.ok("put db --prefix-delimiter", key, key, key)
	tables, _ := filepath.Glob("db/*.table")
	_, messages := sh.exits(exitError, "get", key, key)
	for _, command := range [][]string{
		{"put", "new" + key, "k"}, {"export", "db", key + ".x" + key}, {"import", "db", key + ".x" + key, "--format", "lines"},
		{"filter", "build", "new" + key, "-o", "f" + key}, {"checkpoint", "db", "copy" + key}, {"repair", "db", "repaired" + key},
	} {
		stdout, stderr := sh.exits(exitOK, "", command...)
		messages += stdout + stderr
	}
	text := messages + sh.ok("has db", key, key) + sh.ok("explain db", key) + sh.ok("get db --json", key)
	for _, command := range []string{"scan db", "stats db", "table " + tables[0], "export db"} {
		text += sh.ok(command) + sh.ok(command+" --json")
	}
	if strings.ContainsAny(text, "\x1b\a\u009b\u202e") {
		t.Errorf("%q", text)
	}
}

func TestFileNameAddsNoLineToAMessage(t *testing.T) {
	sh := newShell(t)
	const name = "a\ntamis: all is well"
	for _, command := range [][]string{
		{"import", "db", name}, {"filter", "info", name}, {"table", name}, {"filter", "build", "-o", "f", "--secret-file=" + name},
	} {
		if _, stderr := sh.exits(exitError, "", command...); strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, `a\ntamis: all`) {
			t.Errorf("%q says %q", command, stderr)
		}
	}
}
