package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// damagedStore makes db, and changes a byte in the middle of its table.
func damagedStore(sh shell) (table string) {
	var rows strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&rows, "key%04d\t%x\n", i, uint64(i)*0x9e3779b97f4a7c15)
	}
	sh.write("rows.tsv", "key\tvalue\n"+rows.String())
	sh.ok("import db rows.tsv --key key --value value")
	sh.holds(sh.ok("verify db"), "1 table", "No damage")
	tables, err := filepath.Glob("db/*.table")
	check(sh, err)
	data, err := os.ReadFile(tables[0])
	check(sh, err)
	data[len(data)/2]++
	sh.write(tables[0], string(data))
	return tables[0]
}

func TestVerifyNamesDamageAndExitsWithNo(t *testing.T) {
	sh := newShell(t)
	table := damagedStore(sh)
	text, _ := sh.exits(exitNo, "verify db")
	sh.holds(text, table, "checksum", "tamis repair db NEW-DIR")
	text, _ = sh.exits(exitNo, "verify db --json")
	var report verifyReport
	if check(t, json.Unmarshal([]byte(text), &report)); report.Sound || len(report.Damage) != 1 || report.Damage[0].File != table {
		t.Errorf("the report is %+v", report)
	}
	sh.fails("tamis verify", "scan db")
	sh.fails("no such directory", "verify missing")
}

func TestRepairLosesOnlyKeysThatItReports(t *testing.T) {
	sh := newShell(t)
	table := damagedStore(sh)
	before := sh.files()
	report := decoded[repairReport](sh, "repair db new")
	after := sh.files()
	maps.DeleteFunc(after, func(path, _ string) bool { return strings.HasPrefix(path, "new") })
	if len(report.Suspect) != 1 || !maps.Equal(before, after) {
		t.Fatalf("the original is unchanged: %v; the report is %+v", maps.Equal(before, after), report)
	}
	sh.ok("verify new")
	kept := sh.ok("scan new")
	for i := range 2000 {
		key := fmt.Sprintf("key%04d", i)
		if inHex := hex.EncodeToString([]byte(key)); !strings.Contains(kept, key) && (inHex < report.Suspect[0].From || inHex >= *report.Suspect[0].To) {
			t.Fatalf("%s is lost, and the report is %+v", key, report)
		}
	}
	if report.Keys < 1700 || report.Keys != int64(strings.Count(kept, "key")) {
		t.Errorf("it reports %d keys, and has %d", report.Keys, strings.Count(kept, "key"))
	}
	sh.holds(sh.ok("repair db again"), table, "may be lost", `\x00`)
	sh.holds(sh.ok("repair new copy"), "No key is lost")
	sh.fails("not empty", "repair db new")

	check(t, os.Remove("db/MANIFEST"))
	sh.holds(sh.ok("repair db guessed"), "(the start)", "(the end)", "MANIFEST")
}
