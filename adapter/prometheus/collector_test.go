package prometheus

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/tamisdb/tamis/engine"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openStore(t *testing.T) *engine.DB {
	t.Helper()
	db, err := engine.Open(t.TempDir(), nil)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// scrape returns each metric, summed over its labels.
func scrape(t *testing.T, collectors ...prometheus.Collector) map[string]float64 {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	for _, c := range collectors {
		must(t, registry.Register(c))
	}
	families, err := registry.Gather()
	must(t, err)
	sums := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			sums[family.GetName()] += m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return sums
}

func TestNamesFollowPrometheusConventions(t *testing.T) {
	problems, err := testutil.CollectAndLint(NewCollector(openStore(t), nil))
	must(t, err)
	for _, p := range problems {
		t.Errorf("%s: %s", p.Metric, p.Text)
	}
}

func TestMetricsFollowTheStoreAndOutliveIt(t *testing.T) {
	db := openStore(t)
	c := NewCollector(db, nil)
	must(t, db.Put([]byte("a"), []byte("12")))
	must(t, db.Put([]byte("z"), []byte("34")))
	must(t, db.Flush())
	must(t, db.WaitIdle(t.Context()))
	_, err := db.HasMany([][]byte{[]byte("a"), []byte("m"), []byte("z")})
	must(t, err)
	_, err = db.NewSnapshot()
	must(t, err)

	check := func(want map[string]float64) {
		t.Helper()
		got := scrape(t, c)
		for name, value := range want {
			if v, ok := got[name]; !ok || v != value {
				t.Errorf("%s = %v (present: %v), want %v", name, v, ok, value)
			}
		}
	}
	want := map[string]float64{
		"tamis_user_written_bytes_total": 6, "tamis_flushes_total": 1, "tamis_filter_probes_total": 3,
		"tamis_table_entries": 2, "tamis_open_snapshots": 1,
	}
	check(want)
	must(t, db.Close())
	want["tamis_table_entries"], want["tamis_open_snapshots"] = 0, 0
	check(want)
}

func TestEveryStatisticHasOneMetric(t *testing.T) {
	derived := []string{
		"Stats.Tables", "Stats.TableBytes", "Stats.TableEntries", "Stats.FilterBytes", "Stats.FilterMemoryBytes",
		"Stats.ExpectedReadsPerMiss", "Stats.Probes", "Stats.Rejections", "Stats.FalsePositives",
		"Stats.PrefixRejections", "Stats.RangeRejections", "Stats.RememberedMisses", "Stats.Reads", "Stats.BytesRead", "Stats.WriteAmplification",
	}
	stats := engine.Stats{Levels: make([]engine.LevelStats, 1)}
	fields := map[float64]string{} // each field gets a value of its own
	for _, v := range []reflect.Value{reflect.ValueOf(&stats).Elem(), reflect.ValueOf(&stats.Levels[0]).Elem()} {
		for i := range v.NumField() {
			n := int64(len(fields) + 1)
			switch field := v.Field(i).Addr().Interface().(type) {
			case *int64:
				*field = n
			case *float64:
				*field = float64(n)
			case *time.Duration:
				*field = time.Duration(n) * time.Second
			default:
				continue
			}
			fields[float64(n)] = v.Type().Name() + "." + v.Type().Field(i).Name
		}
	}
	maps.DeleteFunc(fields, func(_ float64, name string) bool { return slices.Contains(derived, name) })
	for name, value := range scrape(t, newCollector(func() engine.Stats { return stats }, nil)) {
		if fields[value] == "" {
			t.Errorf("%s has no field of its own", name)
		}
		delete(fields, value)
	}
	for _, name := range fields {
		t.Errorf("%s has no metric; add one to metrics.go", name)
	}
}

func TestLabelsTellLevelsAndStoresApart(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	for name, tables := range map[string]int64{"blocks": 3, "names": 5} {
		stats := engine.Stats{Levels: []engine.LevelStats{{Level: 0, Tables: 1}, {Level: 6, Tables: tables}}}
		must(t, registry.Register(newCollector(func() engine.Stats { return stats }, prometheus.Labels{"store": name})))
	}
	must(t, testutil.GatherAndCompare(registry, strings.NewReader(`
# HELP tamis_tables Table files.
# TYPE tamis_tables gauge
tamis_tables{level="0",store="blocks"} 1
tamis_tables{level="0",store="names"} 1
tamis_tables{level="6",store="blocks"} 3
tamis_tables{level="6",store="names"} 5
`), "tamis_tables"))
}

func TestClashingLabelFailsAtRegistration(t *testing.T) {
	c := NewCollector(openStore(t), &Options{ConstLabels: prometheus.Labels{"level": "x"}})
	if err := prometheus.NewRegistry().Register(c); err == nil {
		t.Error("a constant label named level was accepted")
	}
}
