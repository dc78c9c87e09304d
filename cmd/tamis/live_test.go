package main

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/engine"
)

func TestEveryReadingCommandWorksBesideAWriter(t *testing.T) {
	sh := newShell(t)
	db, err := engine.Open("db", nil)
	check(t, err)
	defer db.Close()
	large := strings.Repeat("large ", 1000)
	check(t, db.Put([]byte("flushed"), []byte(large)))
	check(t, db.Flush())
	check(t, db.Put([]byte("logged"), []byte("1")))
	check(t, db.Put([]byte("logged-large"), []byte(large)))

	listing := "flushed\t" + large + "\nlogged\t1\nlogged-large\t" + large + "\n"
	sh.prints(listing, "scan db")
	sh.prints(large, "get db logged-large --raw")
	sh.ok("has db flushed logged")
	sh.holds(sh.ok("export db"), `{"key":"logged","value":"1"}`)
	sh.holds(sh.ok("stats db"), "value file")
	sh.holds(sh.ok("explain db logged"), "is present")
	sh.holds(sh.ok("explain db --prefix fl"), "has a key")
	sh.holds(sh.ok("verify db"), "2 logged writes", "No damage")
	sh.ok("filter build db -o keys.filter")
	sh.piping("logged\n").ok("filter check keys.filter")
	sh.ok("checkpoint db copy")
	sh.piping(sh.ok("backup db")).ok("restore restored")

	check(t, db.Delete([]byte("logged")))
	sh.exits(exitNo, "get db logged")
	sh.prints(listing, "scan copy")
	sh.prints(listing, "scan restored")
}

// The writer adds keys in order, so a gap in a listing is a write that was missed.
func TestCommandsSeeAPrefixOfABusyWritersKeys(t *testing.T) {
	sh := newShell(t)
	db, err := engine.Open("db", &engine.Options{MemtableBytes: 16 << 10, LargeValueBytes: 64})
	check(t, err)
	defer db.Close()
	const rounds, keysPerRound = 5, 150
	start, done := make(chan int), make(chan error, rounds)
	defer close(start)
	go func() {
		for first := range start {
			var err error
			for i := first; i < first+keysPerRound && err == nil; i++ {
				err = db.Put(fmt.Appendf(nil, "%05d", i), make([]byte, i%128))
			}
			if err == nil {
				err = db.Compact(t.Context(), nil, nil)
			}
			done <- err
		}
	}()
	for round := range rounds {
		start <- round * keysPerRound
		checkpoint, restored := fmt.Sprint("checkpoint", round), fmt.Sprint("restored", round)
		sh.ok("checkpoint db", checkpoint)
		sh.piping(sh.ok("backup db")).ok("restore", restored)
		for _, dir := range []string{"db", checkpoint, restored} {
			sh.ok("verify", dir)
			keys := sh.ok("scan --keys-only", dir)
			if n := strings.Count(keys, "\n"); n < round*keysPerRound || keys != numberedKeys("%05d", n) {
				t.Fatalf("round %d: %s has %q", round, dir, keys)
			}
		}
		check(t, <-done)
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestWriterCanStartDuringAnExport(t *testing.T) {
	sh := newShell(t)
	sh.piping(numberedKeys("%040d", 5000)).ok("import db")
	want := sh.ok("export db")
	var got strings.Builder
	stdout := writerFunc(func(p []byte) (int, error) {
		if got.Len() == 0 {
			sh.ok("delete db --all")
			sh.ok("compact db")
		}
		return got.Write(p)
	})
	if status := run(t.Context(), []string{"export", "db"}, nil, stdout, io.Discard); status != exitOK || got.String() != want {
		t.Errorf("it exits with %d after %d bytes of %d", status, got.Len(), len(want))
	}
	sh.prints("0\n", "scan db --count")
}
