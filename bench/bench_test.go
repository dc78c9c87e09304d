package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tamisdb/tamis/bench/internal/compare"
	"github.com/tamisdb/tamis/bench/internal/filters"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/readamp"
	"github.com/tamisdb/tamis/bench/internal/summary"
	"github.com/tamisdb/tamis/internal/cli/catalog"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == compare.TrialCommand {
		os.Exit(Main(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	}
	os.Exit(m.Run())
}

// run runs a command, which must leave nothing behind.
func run(ctx context.Context, t *testing.T, stdin string, stderr io.Writer, line string, more ...string) (stdout string, status int) {
	t.Helper()
	dir := t.TempDir()
	var out strings.Builder
	status = Main(ctx, slices.Concat(strings.Fields(line), []string{"--dir", dir}, more), strings.NewReader(stdin), &out, stderr)
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%s left %s behind", line, left[0].Name())
	}
	return out.String(), status
}

// measure runs a command with every kind of output, and returns its result.
func measure[R any](t *testing.T, stdin, line string, more ...string) R {
	t.Helper()
	page, chart := filepath.Join(t.TempDir(), "page.html"), filepath.Join(t.TempDir(), "chart.svg")
	var stderr strings.Builder
	stdout, status := run(t.Context(), t, stdin, &stderr, line, append(more, "--json", "--report", page, "--svg", chart)...)
	var out struct{ Result R }
	if err := json.Unmarshal([]byte(stdout), &out); status != 0 || err != nil {
		t.Fatalf("status %d, %v\n%s", status, err, &stderr)
	}
	for path, want := range map[string]string{page: "data:image/svg", chart: "<svg"} {
		if data, _ := os.ReadFile(path); !strings.Contains(string(data), want) {
			t.Errorf("%s has no %q", path, want)
		}
	}
	return out.Result
}

func numberedKeys(n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, "key%d\n", i)
	}
	return b.String()
}

// Listed keys bound the loops of misses by count. The hits end by time alone, so
// nothing is asked of them but that they are right.
func TestReadampCountsWhatFiltersSave(t *testing.T) {
	if testing.Short() {
		t.Skip("loads four stores")
	}
	r := measure[readamp.Result](t, numberedKeys(20_000),
		"readamp --sections lookups --keys-file - --hold-out 25 --value-size 500 --cache 1MiB --memtable 512KiB --batch 100 --top-up 5 --rounds 1 --duration 200ms --rows tamis-none,tamis-bloom,pebble-seek")
	if r.Keys != 15_000 || r.HeldOut != 5000 || len(r.Results) != 3 {
		t.Fatalf("%d keys, %d held out, %d rows", r.Keys, r.HeldOut, len(r.Results))
	}
	off, on, pebble := r.Results[0].Absent, r.Results[1].Absent, r.Results[2].Absent
	if on.Count > r.HeldOut {
		t.Errorf("%d misses repeat some of the %d absent keys", on.Count, r.HeldOut)
	}
	if !(off.Reads > 10*on.Reads) {
		t.Errorf("%v reads per miss without filters, %v with", off.Reads, on.Reads)
	}
	if off.Rate.Known() || pebble.PredictedRate.Known() || !on.PredictedRate.Known() {
		t.Error("the wrong figures are missing")
	}
	if p := r.Results[1].Repeats; p.Costly == 0 || !(p.Again <= p.First/20 && p.Replay < p.First) {
		t.Errorf("Tamis pays again for repeated misses: %+v", p)
	}
	if p := r.Results[2].Repeats; !(p.Again > p.First/2 && p.Replay > 0.3) {
		t.Errorf("the hits do not churn Pebble's cache: %+v", p)
	}
	for _, row := range r.Results {
		// The runtime makes a read call of its own now and then.
		l := row.Present
		if gap := math.Abs(float64(l.Reads-l.KernelReads)) * float64(l.Count); gap > 5+0.02*float64(l.Count) {
			t.Errorf("%s: %v reads per hit, and the kernel counts %v", row.Name, l.Reads, l.KernelReads)
		}
		if strings.HasPrefix(row.Name, "pebble") && row.Shape.Levels[0].Level == 0 {
			t.Errorf("%s has tables in level 0", row.Name)
		}
		if row.Shape.Total().Entries != r.Keys {
			t.Errorf("%s has %d entries", row.Name, row.Shape.Total().Entries)
		}
	}
}

func TestReadampCountsWhatRangeFiltersSave(t *testing.T) {
	const flags = "readamp --sections scans --batch 100 --value-size 500 --rounds 1 --duration 80ms "
	r := measure[readamp.Result](t, "", flags+"--scan-keys 5k --shapes digests,beside-keys")
	file := measure[readamp.Result](t, numberedKeys(5000), flags+"--keys-file - --rows tamis")
	if len(r.Scans) != 2 || len(r.Scans[0].Rows) != 3 || r.Results != nil || len(file.Scans) != 1 || file.Scans[0].Rows[1].EmptyScans == 0 {
		t.Fatalf("%+v\n%+v", r.Scans, file.Scans)
	}
	off, on, beside := r.Scans[0].Rows[0], r.Scans[0].Rows[1], r.Scans[1].Rows[1]
	if off.RangeBits != 0 || !(on.RangeBits > 8) {
		t.Errorf("%v and %v range bits per key", off.RangeBits, on.RangeBits)
	}
	// On a busy machine a loop may end too soon to judge.
	if min(off.EmptyScans, on.EmptyScans, beside.EmptyScans) > 200 && !(off.EmptyReads > 5*on.EmptyReads && beside.EmptyReads > 5*on.EmptyReads) {
		t.Errorf("reads: %v without the filter, %v with it, %v beside keys", off.EmptyReads, on.EmptyReads, beside.EmptyReads)
	}
}

func TestSummaryJoinsRunsOfBothCommands(t *testing.T) {
	var paths []string
	const compareLine = "compare --keys 1k -w hit -e tamis-mapped,bbolt"
	for i, line := range []string{compareLine, compareLine, compareLine, "readamp --keys 1k --rounds 1 --rows tamis-bloom --shapes words"} {
		stdout, _ := run(t.Context(), t, "", io.Discard, line+" --duration 1ms --json")
		paths = append(paths, filepath.Join(t.TempDir(), "run.json"))
		if err := os.WriteFile(paths[i], []byte(stdout), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	measure[summary.Summary](t, "", "summary", paths...)
	stdout, _ := run(t.Context(), t, "", io.Discard, "summary --targets", paths...)
	for _, row := range []string{`hit, tamis-mapped +\| +3 .*×\) \| +(win|loss|unclear)`, `disk, mapped .* 2× met in \d of 3`, `words +\| +1 .*too few runs`} {
		if !regexp.MustCompile(row).MatchString(stdout) {
			t.Errorf("no row %s in\n%s", row, stdout)
		}
	}
	var stderr strings.Builder
	if _, status := run(t.Context(), t, "", &stderr, "summary", paths[0], paths[1], paths[0]); status != 2 || !strings.Contains(stderr.String(), "the same run") {
		t.Errorf("one run given twice: status %d, %s", status, &stderr)
	}
}

func TestTheSmallestRunsWork(t *testing.T) {
	for _, flags := range []string{"--keys 1 --value-size 0", "--keys 1 --lookups zipf --top-up 1", "--keys-file -"} {
		stdout, status := run(t.Context(), t, "a\nb\n", io.Discard, "readamp --rounds 1 --duration 1ms --rows tamis-bloom "+flags)
		if status != 0 || !strings.Contains(stdout, "| Tamis, Bloom |") || !strings.HasPrefix(stdout, "There are too few keys") ||
			regexp.MustCompile(`NaN|0{9}|e-\d{3}|within 100`).MatchString(stdout) {
			t.Errorf("%s: status %d\n%s", flags, status, stdout)
		}
	}
}

func TestASmallStoreStillShowsItsReads(t *testing.T) {
	r := measure[readamp.Result](t, numberedKeys(4000), "readamp --sections lookups --keys-file - --value-size 600 --batch 100 --rounds 1 --duration 50ms --rows tamis-none,pebble-none")
	if !r.Fitted {
		t.Errorf("a cache of %d bytes was left as it is", r.CacheBytes)
	}
	for _, row := range r.Results {
		// On a busy machine a loop may end too soon to judge.
		if row.Absent.Count > 100 && row.Absent.Reads < 0.5 {
			t.Errorf("%s: %v reads per miss", row.Name, row.Absent.Reads)
		}
	}
}

func TestASmallCacheStillHoldsPebblesFilters(t *testing.T) {
	if testing.Short() {
		t.Skip("loads 60,000 keys")
	}
	r := measure[readamp.Result](t, "", "readamp --sections lookups --keys 60k --value-size 0 --batch 1000 --rounds 1 --duration 50ms --rows pebble-seek")
	if misses := r.Results[0].Absent; misses.Count > 1000 && misses.Reads > 0.1 {
		t.Errorf("%v reads per miss", misses.Reads)
	}
}

func TestAKeysFileGetsTheReadersNotesAndColumnFlags(t *testing.T) {
	const hosts = "# blocked hosts\n0.0.0.0 a.example\n0.0.0.0  b.example\n0.0.0.0\tc.example\n"
	for flags, want := range map[string]string{
		"": "--delimiter blanks",
		"--delimiter blanks --comment # --no-header --key 2": `the first key is "a.example", from column 2 of line 2`,
	} {
		var stderr strings.Builder
		_, status := run(t.Context(), t, hosts, &stderr, "readamp --rows tamis-bloom --rounds 1 --duration 1ms --keys-file - "+flags)
		if status != 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%q: status %d\n%s", flags, status, &stderr)
		}
	}
}

func TestAFileNameCannotActOnTheTerminal(t *testing.T) {
	const name = "a\x1b[2J\u009b\u202e.csv"
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte("id,city\n1,Lyon\n2,Oslo\n,Rome\n2,Bern\n"), 0o644); err != nil {
		t.Skip("this file system refuses such a name:", err)
	}
	for _, more := range [][]string{nil, {"--json"}, {"--key", "none"}, {"--report", filepath.Join(path, name)}} {
		var stderr strings.Builder
		stdout, _ := run(t.Context(), t, "", &stderr, "readamp --rows tamis-bloom --rounds 1 --duration 1ms", append(more, "--keys-file", path)...)
		if all := stdout + stderr.String(); strings.ContainsAny(all, "\x1b\u009b\u202e") || !strings.Contains(all, "[2J") {
			t.Errorf("%q: %q", more, all)
		}
	}
}

func TestSweepVariesBitsAndSize(t *testing.T) {
	r := measure[readamp.SweepResult](t, "", "sweep --rows tamis --filter bloom --keys 4k --budgets 12,6 --sizes 2k,4k --bits 12 --duration 1ms")
	var got []string
	for _, p := range slices.Concat(r.ByBits, r.BySize) {
		got = append(got, fmt.Sprintf("%d at %.0f", p.Shape.Total().Entries, p.Shape.BitsPerKey()))
	}
	if want := []string{"4000 at 6", "4000 at 12", "2000 at 12", "4000 at 12"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCompareHasEveryWorkloadAndTarget(t *testing.T) {
	if testing.Short() {
		t.Skip("starts a process for each workload")
	}
	r := measure[compare.Result](t, "", "compare --keys 3k --memtable 256KiB --duration 1ms --cores 1 --engines tamis,pebble")
	for line := range strings.Lines(compare.Workloads()) {
		name := strings.Fields(line)[0]
		ran := slices.ContainsFunc(r.Measurements, func(m compare.Measurement) bool { return m.Workload == name && m.Samples[0].Ops > 0 })
		if !ran && (r.Skipped == nil || !strings.HasPrefix(name, "cold-")) {
			t.Errorf("%s did not run", name)
		}
	}
	for _, work := range []string{"puts of chunks", "chunks: bytes read per Has", "open and find one key", "hit, larger than the cache", "hit, cached", "hit, cached: allocations", "insert-if-absent", "random puts, settled",
		"random puts: write amplification", "random puts: disk", "full scan", "YCSB A", "YCSB F", "synced puts, 16 writers", "p99.9 of puts"} {
		if !slices.ContainsFunc(r.Targets(), func(t compare.Target) bool { return t.Work == work }) {
			t.Errorf("no target %q", work)
		}
	}
}

func TestKeptStoresSurviveWorkloadsThatWrite(t *testing.T) {
	stores, profile := t.TempDir(), filepath.Join(t.TempDir(), "cpu.prof")
	const flags = "compare --keys 2k --duration 1ms --engines tamis,badger --workloads "
	measure[compare.Result](t, "", flags+"overwrite", "--stores", stores)
	before, _ := filepath.Glob(filepath.Join(stores, "*"))
	// A full scan checks that each key has its first value.
	measure[compare.Result](t, "", flags+"scan-full", "--stores", stores, "--cpuprofile", profile)
	if after, _ := filepath.Glob(filepath.Join(stores, "*")); len(before) != 2 || !slices.Equal(before, after) {
		t.Errorf("stores: %q, then %q", before, after)
	}
	if _, err := os.Stat(strings.TrimSuffix(profile, "prof") + "scan-full.badger.matched.prof"); err != nil {
		t.Error(err)
	}
}

func TestAFailingEngineCostsOnlyItsOwnResults(t *testing.T) {
	stores := t.TempDir()
	const line = "compare --keys 1k --duration 1ms --engines tamis-mapped,bbolt,pogreb --workloads miss,scan-full"
	measure[compare.Result](t, "", line, "--stores", stores)
	files, _ := filepath.Glob(filepath.Join(stores, "bbolt-*", "*"))
	if len(files) != 1 || os.WriteFile(files[0], []byte("not a store"), 0o644) != nil {
		t.Fatalf("cannot spoil %q", files)
	}
	var stderr strings.Builder
	stdout, status := run(t.Context(), t, "", &stderr, line, "--stores", stores)
	if status != 2 || !strings.Contains(stderr.String(), "scan-full on bbolt") {
		t.Errorf("status %d\n%s", status, &stderr)
	}
	for _, row := range []string{`miss +\| bbolt +\| +failed`, `miss +\| pogreb +\| +\d`, `scan-full +\| tamis-mapped +\| +\d`, `scan-full +\| pogreb +\| +no order`} {
		if !regexp.MustCompile(row).MatchString(stdout) {
			t.Errorf("no row %s in\n%s", row, stdout)
		}
	}
}

func TestFiltersCoversEveryKindAndThreePeers(t *testing.T) {
	r := measure[filters.Result](t, "", "filters --keys 10k --queries 30k --beyond 64KiB --duration 1ms --rounds 1")
	for _, s := range r.Page().Sections {
		for _, row := range s.Rows {
			if s.Labels > 1 && strings.Contains(row[2], "batched") {
				t.Errorf("%q sets a batched call against a peer that has none", row)
			}
		}
	}
	if len(r.Rows) != len(catalog.Names())+3 {
		t.Errorf("%d rows", len(r.Rows))
	}
	for _, row := range r.Rows {
		if !(row.Measured > 0 && row.Measured < 0.02) || row.Deviations > 5 || row.Deviations < -5 {
			t.Errorf("%s: measured %v, predicted %v", row.Name, row.Measured, row.Predicted)
		}
	}
}

// interrupter cancels at the first word of progress.
type interrupter struct {
	strings.Builder
	cancel func()
}

func (w *interrupter) Write(p []byte) (int, error) {
	w.cancel()
	return w.Builder.Write(p)
}

func TestAnInterruptedRunCleansUp(t *testing.T) {
	for _, line := range []string{"readamp --keys 1k", "sweep --keys 1k"} {
		ctx, cancel := context.WithCancel(t.Context())
		stderr := &interrupter{cancel: cancel}
		if stdout, status := run(ctx, t, "", stderr, line); status != 2 || stdout != "" || !strings.Contains(stderr.String(), "interrupted") {
			t.Errorf("%s: status %d, %q, %q", line, status, stdout, stderr)
		}
		cancel()
	}
}

func TestAnInterruptedComparisonKeepsTheWorkloadsThatItFinished(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stderr := &interrupter{cancel: cancel}
	stdout, status := run(ctx, t, "", stderr, "compare --keys 1k --duration 1ms --engines tamis --workloads miss,hit --json")
	var out struct{ Result compare.Result }
	if err := json.Unmarshal([]byte(stdout), &out); err != nil || status != 2 || !strings.Contains(stderr.String(), "interrupted") {
		t.Fatalf("status %d, %v\n%s", status, err, stderr)
	}
	if r := out.Result; len(r.Measurements) != 1 || r.Measurements[0].Workload != "miss" || !strings.Contains(r.Stopped, "at hit") {
		t.Errorf("%+v, stopped: %q", r.Measurements, r.Stopped)
	}
}

func TestBadInputIsRefusedByNameBeforeAnyWork(t *testing.T) {
	for line, want := range map[string]string{
		"readamp --keys 0":                       "--keys",
		"readamp --keys 1.5":                     "whole number",
		"readamp --keys 1,5M":                    "whole number",
		"readamp --keys 2000M":                   "1000M",
		"readamp --bits NaN":                     "--bits",
		"readamp --value-size -1":                "--value-size",
		"readamp --cache 32":                     "--cache",
		"readamp --miss-share 90":                "--miss-share",
		"readamp --lookups pareto":               "uniform or zipf",
		"readamp --rows rocks":                   "tamis-ribbon",
		"readamp --filter cuckoo":                "ribbon",
		"readamp --top-up 80,80":                 "--top-up",
		"readamp --cold --rows badger":           "--cold",
		"readamp --hex":                          "--keys-file",
		"readamp --keys-file -":                  "at least 2",
		"readamp --keys-file missing.txt":        "missing.txt",
		"readamp --keys-file - --keys 5":         "keys-file",
		"readamp --report missing/page.html":     "--report",
		"readamp --cores 0":                      "--cores",
		"readamp --sections puts":                "lookups, scans",
		"readamp --shapes urls":                  "digests",
		"readamp --range-bits 0":                 "--range-bits",
		"readamp --scan-keys 11M":                "--scan-keys",
		"readamp --sections scans --cold":        "--cold",
		"readamp --sections scans --rows badger": "none of these",
		"summary missing.json":                   "missing.json",
		"summary bench.go":                       "not the output of --json",
		"sweep --budgets 40":                     "--budgets",
		"sweep --sizes many":                     "--sizes",
		"compare --workloads ycsb-g":             "ycsb-g",
		"compare --engines rocks":                "badger",
		"compare --settings defaults --bits 8":   "--bits",
		"compare --settings tuned":               "matched",
		"compare -w wide-has --engines pebble":   "none of these",
		"filters --kinds golomb":                 "quotient",
		"filters --duration 0s":                  "--duration",
		"readamp --keys-file \x1b[2Jmissing.txt": "missing.txt",
	} {
		var stderr strings.Builder
		stdout, status := run(t.Context(), t, "one\none\n", &stderr, line)
		if got := stderr.String(); status != 2 || stdout != "" || !strings.HasPrefix(got, "tamis-bench: ") || !strings.Contains(got, want) || strings.Contains(got, "\x1b") {
			t.Errorf("%q: status %d, %q; want %q", line, status, got, want)
		}
	}
}

func TestColdSaysSoWhereItCannotWork(t *testing.T) {
	can := meter.CheckCold(t.TempDir()) == nil
	var stderr strings.Builder
	stdout, _ := run(t.Context(), t, "", &stderr, "readamp --cold --keys 1k --rows tamis-bloom --rounds 1 --duration 1ms")
	if strings.Contains(stdout, "device bytes") != can || strings.Contains(stderr.String(), "cannot measure --cold") == can {
		t.Errorf("possible: %t\n%s%s", can, stdout, &stderr)
	}
}

func TestTheManualNamesEveryFlagAndWorkload(t *testing.T) {
	manual, err := os.ReadFile("../docs/benchmarks.md")
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, command := range []string{"readamp", "sweep", "compare", "filters", "summary"} {
		help, _ := run(t.Context(), t, "", io.Discard, command+" --help")
		names = append(names, regexp.MustCompile(`--[a-z][a-z-]+`).FindAllString(help, -1)...)
	}
	for line := range strings.Lines(compare.Workloads()) {
		names = append(names, strings.Fields(line)[0])
	}
	for _, name := range names {
		if !regexp.MustCompile("`" + name + "[` ]").Match(manual) {
			t.Errorf("docs/benchmarks.md does not name %s", name)
		}
	}
}
