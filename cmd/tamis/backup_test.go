package main

import (
	"maps"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

func storeToBackUp(sh shell) {
	sh.ok("put db a 1 --ttl 7d --filter ribbon --keyed --range-bits-per-key 12")
	sh.ok("put db large", strings.Repeat("large ", 1000))
}

func TestRestoreGivesBackKeysExpiryTimesAndSettings(t *testing.T) {
	sh := newShell(t)
	storeToBackUp(sh)
	sh.piping(sh.ok("backup db")).ok("restore piped")
	sh.holds(sh.ok("backup db plain.backup"), "Backed up", "plain.backup")
	sh.holds(sh.ok("restore plain plain.backup"), "Restored the store plain")
	sh.ok("backup db zipped.gz")
	sh.piping(sh.files()["zipped.gz"]).ok("restore zipped -")
	for _, dir := range []string{"piped", "plain", "zipped"} {
		sh.prints(sh.ok("export db"), "export", dir)
		if got, want := decoded[statsReport](sh, "stats "+dir).Filter, decoded[statsReport](sh, "stats db").Filter; got != want {
			t.Errorf("%s has the settings %+v, want %+v", dir, got, want)
		}
	}
	info, err := os.Stat("plain.backup")
	if check(t, err); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("a backup that holds a secret has the mode %v", info.Mode())
	}
}

func TestCutOrDamagedBackupLeavesNothing(t *testing.T) {
	sh := newShell(t)
	storeToBackUp(sh)
	sh.ok("backup db plain")
	sh.ok("backup db zipped.gz")
	before := sh.files()
	for _, whole := range []string{before["plain"], before["zipped.gz"]} {
		streams := []string{"", whole + "\n", whole + whole}
		// From the end, to reach the last byte. Gzip's header of 10 bytes has no checksum.
		for at := len(whole) - 1; at >= 10; at -= len(whole) / 12 {
			streams = append(streams, whole[:at], whole[:at]+string([]byte{^whole[at]})+whole[at+1:])
		}
		for _, stream := range streams {
			_, stderr := sh.piping(stream).exits(exitError, "restore new")
			if !strings.Contains(stderr, "nothing was restored") || strings.Contains(stderr, "repair") || !maps.Equal(before, sh.files()) {
				t.Fatalf("%d bytes of %d: the files changed, or it says %s", len(stream), len(whole), stderr)
			}
		}
	}
}

func TestMistakesInBackupAndRestoreSayWhatToDo(t *testing.T) {
	sh := newShell(t)
	storeToBackUp(sh)
	sh.ok("backup db b")
	before := sh.files()
	sh.fails("no such directory", "backup bd b")
	sh.fails("name a FILE", "backup db --json")
	sh.fails("among the files of a store", "backup db db/b")
	sh.fails("not empty", "restore db b")
	sh.fails("directory comes first", "restore b new")
	sh.fails("tamis checkpoint", "restore new db")
	sh.piping(sh.ok("export db")).fails("tamis import", "restore new")
	sh.piping("\xff\xfe"+before["b"]).fails("saved as text", "restore new")
	sh.fails("tamis restore", "import new b")
	if !maps.Equal(before, sh.files()) {
		t.Error("the files changed")
	}
}

func TestBackupIntoAClosedPipeFails(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1")
	var stderr strings.Builder
	closed := writerFunc(func([]byte) (int, error) { return 0, syscall.EPIPE })
	if status := run(t.Context(), []string{"backup", "db"}, nil, closed, &stderr); status != exitError {
		t.Errorf("it exits with %d", status)
	}
	sh.holds(stderr.String(), "before the backup was whole")
}
