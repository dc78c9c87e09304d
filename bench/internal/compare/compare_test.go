package compare

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/bench/internal/report"
)

func TestRatiosAreToTheBestPeerRowAndLossesAreNamed(t *testing.T) {
	r := &Result{Options: Options{Modes: []Mode{Matched}}}
	add := func(workload, row string, perSecond ...meter.Figure) {
		m := Measurement{Mode: Matched, Workload: workload, Row: row}
		for _, rate := range perSecond {
			m.Samples = append(m.Samples, Sample{PerSecond: rate, PeakMemory: meter.Missing()})
		}
		r.Measurements = append(r.Measurements, m)
	}
	add("miss", "tamis-ribbon", 1, 2000, 9000)
	add("miss", "tamis", 1, 2000, 9000)
	add("miss", "pebble", 10)
	add("miss", "pebble-seek", 100)
	add("miss", "badger", 50)
	add("hit", "tamis", 50)
	add("hit", "pebble", 80)
	add("hit", "badger", 100)

	got := r.Targets()
	if len(got) != 2 || got[0].Against != "pebble-seek" || got[0].Ratio != 20 || !got[0].Met || got[1].Against != "badger" || got[1].Ratio != 0.5 || got[1].Met {
		t.Errorf("targets: %+v", got)
	}
	if finding := r.finding() + r.evidence(); !strings.Contains(finding, "1 of 2") || !strings.Contains(finding, "loses on hit (0.500×)") {
		t.Error(finding)
	}
	for _, r.ShowTargets = range []bool{false, true} {
		if shown := slices.ContainsFunc(r.Page().Sections, func(s report.Section) bool { return s.Heading == "Targets" }); shown != r.ShowTargets {
			t.Errorf("targets asked for: %t; shown: %t", r.ShowTargets, shown)
		}
	}
}

// listStore scans a list of keys, in whatever state the test left it.
type listStore struct {
	driver.Store
	keys [][]byte
}

func (listStore) NewReader() driver.Reader { return nil }

func (s listStore) Scan(r driver.Range, visit func(key, value []byte) bool) error {
	keys := slices.Clone(s.keys)
	if r.Reverse {
		slices.Reverse(keys)
	}
	for _, key := range keys {
		if bytes.Compare(key, r.Start) >= 0 && !visit(key, dataset.NewValues(10).Of(key, 0)) {
			break
		}
	}
	return nil
}

func TestAScanThatDropsRepeatsOrReordersKeysIsAnError(t *testing.T) {
	keys := dataset.Generate(4, dataset.Ascending, 1)
	scanOf := func(numbers ...int64) *scanner {
		var s listStore
		for _, n := range numbers {
			s.keys = append(s.keys, keys.Present(new([dataset.KeyBytes]byte), n))
		}
		return newScanner(driver.NewClient(s, keys, 10))
	}
	if s := scanOf(0, 1, 2, 3); s.all(false) != nil || s.all(true) != nil || s.from(2, 50) != nil {
		t.Error("a right scan was refused")
	}
	for _, numbers := range [][]int64{{0, 1, 3}, {0, 1, 1, 3}, {0, 2, 1, 3}} {
		if s := scanOf(numbers...); s.all(false) == nil || s.all(true) == nil {
			t.Errorf("%v passed", numbers)
		}
	}
	if scanOf(0, 1, 3).from(2, 1) == nil {
		t.Error("a seek that passed its key was accepted")
	}
}

func TestThereIsNoRatioWhereAPeerFailed(t *testing.T) {
	fast, slow := []Sample{{PerSecond: 9}}, []Sample{{PerSecond: 1}}
	r := &Result{Measurements: []Measurement{{Matched, "hit", "tamis", fast}, {Matched, "hit", "pebble", slow}}, Failed: []Gap{{Matched, "hit", "badger", "full disk"}}}
	if ratio := r.speedUp(r.Measurements[0]); ratio.Known() || slices.ContainsFunc(r.Targets(), func(t Target) bool { return strings.HasPrefix(t.Work, "hit") }) {
		t.Errorf("ratio %v, targets %+v", ratio, r.Targets())
	}
}

// forgetful reports success for transactions that it never runs.
type forgetful struct{ driver.Store }

func (forgetful) Transact(context.Context, func(driver.Tx) error) error { return nil }

func TestEachEngineKeepsItsUpdatesAndALostOneIsAnError(t *testing.T) {
	run := func(e driver.Engine, wrap func(driver.Store) driver.Store) error {
		c := driver.Config{Settings: driver.Reference(), Engine: e, Writers: crowd, Transactions: true}
		c.Keys = 50
		tr := &trial{ctx: t.Context(), keys: dataset.Generate(c.Keys, dataset.Random, 1), job: job{Dir: t.TempDir(), Config: c, Duration: 10 * time.Millisecond}}
		if err := tr.open(); err != nil {
			t.Fatal(err)
		}
		defer tr.close()
		tr.store = wrap(tr.store)
		return transactions(hotKeys)(tr)
	}
	for _, e := range []driver.Engine{driver.Tamis, driver.Badger, driver.Bolt} {
		if err := run(e, func(s driver.Store) driver.Store { return s }); err != nil {
			t.Errorf("%s: %v", e, err)
		}
	}
	if err := run(driver.Tamis, func(s driver.Store) driver.Store { return forgetful{s} }); err == nil || !strings.Contains(err.Error(), "wrong answer") {
		t.Errorf("lost updates gave %v", err)
	}
}
