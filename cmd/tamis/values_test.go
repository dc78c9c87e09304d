package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

// storeWithAValueFile makes db, in which only the key "large" has its value in a file.
func storeWithAValueFile(sh shell) (table, values string) {
	sh.piping("key,value\nlarge," + strings.Repeat("large ", 1000) + "x\nsmall,1\n").ok("import db")
	tables, _ := filepath.Glob("db/*.table")
	files, _ := filepath.Glob("db/*" + manifest.ValuesExt)
	if len(tables) != 1 || len(files) != 1 {
		sh.Fatalf("the store has %v and %v", tables, files)
	}
	return tables[0], files[0]
}

func TestCommandsShowValueFiles(t *testing.T) {
	sh := newShell(t)
	table, values := storeWithAValueFile(sh)
	for _, command := range []string{"stats db", "verify db", "table " + table} {
		sh.holds(sh.ok(command), "1 value file")
	}
	sh.holds(sh.ok("explain db large"), filepath.Base(values))
	sh.fails("is a value file", "table", values)
	sh.ok("delete db large")
	if got := decoded[map[string]int64](sh, "compact db"); got["value_bytes"] != 0 {
		t.Errorf("after the deletion: %v", got)
	}
}

func TestLargeValueFlagSaysWhereValuesGo(t *testing.T) {
	sh := newShell(t)
	sh.ok("put moved k 12345678 --large-value 8")
	sh.ok("put kept k --large-value never", strings.Repeat("v", 5000))
	if moved, kept := decoded[statsReport](sh, "stats moved"), decoded[statsReport](sh, "stats kept"); moved.ValueFiles != 1 || kept.ValueFiles != 0 {
		t.Errorf("%d value files and %d, want 1 and 0", moved.ValueFiles, kept.ValueFiles)
	}
	sh.holds(sh.ok("compact kept"), "Value files took 0 B")
	sh.fails("or never", "put kept k --large-value 0")
}

func TestLostValueFileCostsOnlyItsValues(t *testing.T) {
	for name, lose := range map[string]func(string) error{
		"missing": os.Remove,
		"damaged": func(path string) error {
			data, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			return os.WriteFile(path, make([]byte, len(data)), 0o666)
		},
	} {
		t.Run(name, func(t *testing.T) {
			sh := newShell(t)
			_, values := storeWithAValueFile(sh)
			check(t, lose(values))

			// These would fail if they read a value.
			sh.prints("large\nsmall\n", "scan db --keys-only")
			sh.prints("large\nsmall\n", "export db --keys-only --format lines")
			sh.prints("2\n", "scan db --count")
			sh.ok("has db large")
			sh.ok("filter build db -o keys.filter")
			sh.prints("1\n", "get db small")

			for _, command := range []string{"get db large", "scan db", "export db", "backup db out"} {
				if name == "damaged" && command == "backup db out" {
					continue // a backup copies files as they are
				}
				sh.fails("tamis repair salvages", command)
			}
			report, _ := sh.exits(exitNo, "verify db")
			sh.holds(report, values)
			sh.holds(sh.ok("repair db new"), "with 1 key", "large", filepath.Base(values))
			sh.prints("small\t1\n", "scan new")
		})
	}
}

func TestLostTableIsReportedAsDamage(t *testing.T) {
	sh := newShell(t)
	table, _ := storeWithAValueFile(sh)
	writer, err := engine.Open("db", nil)
	check(t, err)
	check(t, writer.WaitIdle(t.Context()))
	check(t, os.Remove(table))
	sh.fails("tamis repair salvages", "get db small")
	check(t, writer.Close())
	sh.fails("tamis repair salvages", "get db small")
}
