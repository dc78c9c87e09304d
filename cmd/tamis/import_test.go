package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/filter"
)

func TestImportLargerThanMemoryKeepsTheLastRow(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db older kept")
	sh.ok("put db 7 replaced")
	want := map[string]string{"older": "kept"}
	rng := rand.New(rand.NewPCG(1, 2))
	var file strings.Builder
	file.WriteString("Name;ID\r\n")
	const rows = 60_000
	for i := range rows {
		key, value := fmt.Sprint(rng.IntN(rows/10)), fmt.Sprintf("%040d", i)
		want[key] = value
		fmt.Fprintf(&file, "%s;%s\r\n", value, key)
	}
	sh.write("rows.csv", file.String())
	keys := int64(len(want) - 1)
	if got := decoded[importSummary](sh, "import db rows.csv --key id --value name --memory 1MiB"); got != (importSummary{Rows: rows, Keys: keys, Repeated: rows - keys}) {
		t.Errorf("%+v", got)
	}
	var listing strings.Builder
	for _, key := range slices.Sorted(maps.Keys(want)) {
		listing.WriteString(key + "\t" + want[key] + "\n")
	}
	if sh.ok("scan db") != listing.String() {
		t.Error("the store differs from the last rows")
	}
}

func TestFailedImportChangesNothing(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a 1")
	check(t, os.Mkdir("empty", 0o777))
	sh.write("bad.csv", "key,value\na,2\nb\nc,3\n")
	before := sh.files()
	for _, dir := range []string{"db", "empty", "new/db"} {
		sh.fails("bad.csv line 3", "import "+dir+" bad.csv --filter ribbon")
		sh.fails("missing.csv", "import "+dir+" missing.csv")
		sh.piping("\xff\n").fails("every row is bad", "import --skip-bad "+dir)
	}
	sh.fails("directory comes first", "import bad.csv db")
	sh.piping("a\n").fails("holds other files", "import .")
	if !maps.Equal(before, sh.files()) {
		t.Error("the files changed")
	}
	for _, dir := range []string{"db", "empty", "new/db"} {
		stdout, stderr := sh.exits(exitOK, "import "+dir+" bad.csv --skip-bad")
		sh.holds(stdout+stderr, "2 keys", "skipped 1 bad row", "bad.csv line 3")
		sh.prints("a\t2\nc\t3\n", "scan "+dir)
	}
	for name := range sh.files() {
		if strings.Contains(name, ".tamis-") {
			t.Errorf("%s was left behind", name)
		}
	}
}

// cancelAtEnd is the input of a pipeline whose first program Ctrl-C also ends.
type cancelAtEnd struct{ cancel func() }

func (c cancelAtEnd) Read([]byte) (int, error) {
	c.cancel()
	return 0, io.EOF
}

func TestInterruptedInputIsNotTakenForWhole(t *testing.T) {
	sh := newShell(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var stderr bytes.Buffer
	status := run(ctx, []string{"import", "db"}, io.MultiReader(strings.NewReader("a\nb\n"), cancelAtEnd{cancel}), io.Discard, &stderr)
	if files := sh.files(); status != exitError || len(files) != 1 {
		t.Errorf("exit %d, files %v", status, files)
	}
	sh.holds(stderr.String(), "nothing was imported")
}

func TestImportBuildsTheStoresOwnFilters(t *testing.T) {
	sh := newShell(t)
	sh.piping("").ok("import db --filter ribbon --bits-per-key 14 --prefix-length 3")
	sh.piping(numberedKeys("%d", 20000)).ok("import db")
	for name := range sh.files() {
		if strings.HasSuffix(name, ".table") {
			got := decoded[tableReport](sh, "table "+name)
			if bits := bitsPer(got.FilterBytes, got.Keys); got.FilterKind != filter.KindRibbon || bits < 13.5 || bits > 14.5 || got.Prefix.Length != 3 {
				t.Errorf("%+v", got)
			}
			return
		}
	}
	t.Error("no table")
}

func TestExportThenImportGivesTheSameStore(t *testing.T) {
	sh := newShell(t)
	var dump strings.Builder
	dump.WriteString("0x ==> 0x\n")
	for c := range 256 {
		fmt.Fprintf(&dump, "0x%02X ==> 0x%02[1]X0D0A222C%02[1]X\n", c)
	}
	sh.piping(dump.String()).ok("import db")
	sh.prints(dump.String(), "export db --format ldb")
	for i, way := range []string{"a.jsonl", "a.jsonl.gz", "a.ldb", "a.csv --hex", "a.csv --raw", "a.tsv --hex"} {
		sh.holds(sh.ok("export db "+way), "257 keys")
		sh.ok(fmt.Sprintf("import copy%d %s", i, way))
		sh.prints(dump.String(), fmt.Sprintf("export copy%d --format ldb", i))
	}

	sh.ok("put db brief v --ttl 1h")
	all := sh.ok("export db")
	sh.holds(all, `"expires":`)
	sh.piping(all).ok("import timed")
	sh.prints(all, "export timed")
}

func TestRefusedExportKeepsTheOlderFile(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db --hex 61 ff")
	sh.write("a.csv", "older")
	before := sh.files()
	sh.fails(`csv cannot carry the key "a"`, "export db a.csv")
	sh.fails("--keys-only", "export db --format lines")
	sh.fails("name of the file to write is empty", "export db", "")
	sh.fails("among the files of a store", "export db db/MANIFEST")
	if !maps.Equal(before, sh.files()) {
		t.Error("the files changed")
	}
}

func TestExportWarnsOfFormulas(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a =1+1")
	stdout, stderr := sh.exits(exitOK, "export db --format csv")
	sh.holds(stdout+stderr, "a,=1+1\n", "--spreadsheet")
	if stdout, stderr = sh.exits(exitOK, "export db --format csv --spreadsheet"); stderr != "" || !strings.HasSuffix(stdout, `"a","'=1+1"`+"\n") {
		t.Errorf("%q, %q", stdout, stderr)
	}
}

func TestImportAndFilterBuildEndWithTheFirstKey(t *testing.T) {
	sh := newShell(t)
	sh.write("users.csv", "id,email\n7,b@example.com\n8,a@example.com\n")
	const fromFile = `users.csv: the first key is "b@example.com", from column 2 ("email") of line 2`
	for _, c := range []struct{ command, want string }{
		{"import db users.csv --key email", fromFile},
		{"filter build users.csv --key email -o f", fromFile},
		{"filter build db -o f --json", `db: the first key is "a@example.com"`},
	} {
		var screen strings.Builder
		if run(t.Context(), strings.Fields(c.command), nil, &screen, &screen); !strings.HasSuffix(screen.String(), "\ntamis: "+c.want+"\n") {
			t.Errorf("%s shows:\n%s", c.command, &screen)
		}
	}
}

func TestRowOfSeveralKeysCountsAndPassesOnce(t *testing.T) {
	const flags = " --delimiter blanks --key 2-"
	sh := newShell(t).piping("::1 a b c\n::2 d a\n")
	if got := decoded[importSummary](sh, "import db"+flags); got != (importSummary{Rows: 2, Keys: 4, Repeated: 1}) {
		t.Errorf("%+v", got)
	}
	sh.piping("b\nc\n").ok("filter build -o f --rate 0.001%")
	sh.prints("::1 a b c\n", "filter check f"+flags)
}

func TestExportSaysWhenTheNamePromisesAnotherFormat(t *testing.T) {
	sh := newShell(t)
	sh.ok("put db a")
	for way, want := range map[string]string{
		"a.XLSX":               "a.XLSX holds jsonl, not xlsx; for a spreadsheet",
		"a.xlsx --format csv":  "holds csv, not xlsx",
		"a.parquet.gz":         "holds jsonl, not parquet",
		"a.csv.zst":            "holds jsonl, not zst; only a name that ends in .gz",
		"a.csv --format tsv":   "import it with --format tsv",
		"a.json":               "one object a line",
		"a.txt":                "holds jsonl, not txt",
		"a.txt --format lines": "",
		"a.jsonl.gz":           "",
		"a.csv":                "",
		"backup":               "",
	} {
		if _, stderr := sh.exits(exitOK, "export db "+way); !strings.Contains(stderr, want) || want == "" && stderr != "" {
			t.Errorf("%s says %q, want %q", way, stderr, want)
		}
	}
}
