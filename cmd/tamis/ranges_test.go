package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter/ranges"
)

func TestRangeFiltersAreSetShownAndUsed(t *testing.T) {
	sh := newShell(t)
	rng := rand.New(rand.NewPCG(1, 2))
	var keys strings.Builder
	for range 2000 {
		fmt.Fprintf(&keys, "%016x\n", rng.Uint64())
	}
	sh.piping(keys.String()).ok("import db --hex --range-bits-per-key 16")
	sh.ok("compact db")
	tables, _ := filepath.Glob("db/*.table")
	sh.holds(sh.ok("stats db"), "range filters", "16 more bits per key for ranges")
	sh.holds(sh.ok("table", tables[0]), "range filter")
	sh.ok("verify db")
	sh.holds(sh.ok("explain db --hex --prefix", keys.String()[:8]), "found", "The range has a key")
	const empty = "explain db --hex --from 80000000 --to 80000001"
	text, _ := sh.exits(exitNo, empty)
	sh.holds(text, "rejected by filter", "The range is empty: 0 reads")

	sh.ok("compact db --range-bits-per-key 0")
	text, _ = sh.exits(exitNo, empty+" --json")
	var report explainReport
	if check(t, json.Unmarshal([]byte(text), &report)); report.Reads == 0 || decoded[statsReport](sh, "stats db").RangeFilterBytes != 0 {
		t.Errorf("the range filter is still there: %s", text)
	}

	sh.fails("or 0 for no range filters", "compact db --range-bits-per-key 33")
	sh.fails("filters are off", "compact db --filter none --range-bits-per-key 12")
	sh.fails("missing KEY, or a range", "explain db")
	sh.fails("either KEY or a range", "explain db k --prefix k")
}

func TestExplainShowsThatAFalsePositiveIsRemembered(t *testing.T) {
	sh := newShell(t)
	sh.piping(numberedKeys("k%04d", 5000)).ok("import db --bits-per-key 1")
	for i := range 50 {
		if text, _ := sh.exits(exitNo, fmt.Sprintf("explain db k%04d-", i)); strings.Contains(text, "false positive") {
			sh.holds(text, "is absent: 1 read", "Asked again, it takes 0 reads, with 1 false positive remembered")
			return
		}
	}
	t.Error("no key was a false positive")
}

func TestFilterCommandsReadARangeFilter(t *testing.T) {
	sh := newShell(t)
	var b ranges.Builder
	for i := range 1000 {
		b.Add(fmt.Appendf(nil, "k%04d", 7*i))
	}
	data, err := b.AppendFilter(nil)
	check(t, err)
	sh.write("range.filter", string(data))
	info := sh.ok("filter info range.filter")
	sh.holds(info, "range", "1,000", "not predicted")
	if strings.Contains(info, "%") || strings.Contains(info, "xxHash") {
		t.Errorf("it claims a rate or a hash:\n%s", info)
	}
	sh.holds(sh.ok("filter info range.filter --json"), `"keys": 1000`, `"predicted_rate": null`)
	sh.piping("k0007\n").prints("k0007\n", "filter check range.filter")
}
