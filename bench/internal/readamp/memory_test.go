package readamp

import (
	"strings"
	"testing"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

func TestMemoryShrinksToTheDataUnlessItIsGiven(t *testing.T) {
	for _, c := range []struct {
		keys                  int64
		fitCache, fitMemtable bool
		want, sentence        string
	}{
		{5_000_000, true, true, "32 MiB cache, 4.0 MiB memtables", ""},
		{2_000_000, true, true, "32 MiB cache, 4.0 MiB memtables", ""},
		{100_000, true, true, "1.0 MiB cache, 128 KiB memtables", ""},
		{26_000, true, true, "256 KiB cache, 64 KiB memtables", ""},
		{7000, true, true, "128 KiB cache, 64 KiB memtables", ""},
		{1000, true, true, "128 KiB cache, 64 KiB memtables", "at least 7,000 keys"},
		{1000, false, true, "32 MiB cache, 4.0 MiB memtables", "at least 7,000 keys"},
		{100_000, false, true, "32 MiB cache, 4.0 MiB memtables", "Leave out --cache"},
		{100_000, true, false, "128 KiB cache, 4.0 MiB memtables", "Leave out --cache and --memtable"},
	} {
		o := Options{Settings: driver.Reference(), FitCache: c.fitCache, FitMemtable: c.fitMemtable}
		o.Keys = c.keys
		o.fitMemory()
		if got, sentence := memoryText(o.Settings), o.hiddenReads(); got != c.want || !strings.Contains(sentence, c.sentence) || (sentence == "") != (c.sentence == "") {
			t.Errorf("%+v: %s; %q", c, got, sentence)
		}
	}
}

func TestTheKernelsCountIsComparedOnlyWhereThereAreReads(t *testing.T) {
	for _, c := range []struct {
		engine, kernel meter.Figure
		want           string
	}{
		{0, 0.00002, "too few reads"},
		{0.5, 0.5, "within 0.01%"},
		{0, 0.5, "do not rely"},
		{0.5, meter.Missing(), "not checked"},
	} {
		l := Lookups{Count: 100_000, Reads: c.engine, KernelReads: c.kernel}
		r := Result{Results: []RowResult{{Absent: l, Present: l, Mixed: l}}}
		if got := r.crossCheck(); !strings.Contains(got, c.want) {
			t.Errorf("%+v: %s", c, got)
		}
	}
}
