// Package prometheus exports the statistics of a Tamis store as Prometheus
// metrics. Its name is that of the client library, so import it under another:
//
//	import tamisprom "github.com/tamisdb/tamis/adapter/prometheus"
//
//	prometheus.MustRegister(tamisprom.NewCollector(db, nil))
package prometheus

import (
	"cmp"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tamisdb/tamis/engine"
)

// Options configure NewCollector.
type Options struct {
	// ConstLabels go on every metric. Stores that share a registry need the same
	// label names with different values. The name "level" is taken.
	ConstLabels prometheus.Labels
}

// NewCollector returns a collector of metrics named tamis_*. Each scrape calls
// db.Stats once, which does no I/O. Counters start from zero when the store is
// opened. Once it is closed they stand still and its sizes read zero, until the
// collector is unregistered. Nil options mean the defaults.
func NewCollector(db *engine.DB, opts *Options) prometheus.Collector {
	return newCollector(db.Stats, cmp.Or(opts, &Options{}).ConstLabels)
}

type collector struct {
	stats        func() engine.Stats
	store, level []*prometheus.Desc // in the order of storeMetrics and levelMetrics
}

func newCollector(stats func() engine.Stats, labels prometheus.Labels) *collector {
	return &collector{stats, describe(storeMetrics, nil, labels), describe(levelMetrics, []string{"level"}, labels)}
}

func describe[S source](metrics []metric[S], variable []string, constant prometheus.Labels) []*prometheus.Desc {
	descs := make([]*prometheus.Desc, len(metrics))
	for i, m := range metrics {
		descs[i] = prometheus.NewDesc("tamis_"+m.name, m.help, variable, constant)
	}
	return descs
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.store {
		out <- desc
	}
	for _, desc := range c.level {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats := c.stats()
	collect(out, storeMetrics, c.store, &stats)
	for i := range stats.Levels {
		collect(out, levelMetrics, c.level, &stats.Levels[i], strconv.Itoa(stats.Levels[i].Level))
	}
}

func collect[S source](out chan<- prometheus.Metric, metrics []metric[S], descs []*prometheus.Desc, from S, labels ...string) {
	for i, m := range metrics {
		sample, err := prometheus.NewConstMetric(descs[i], m.kind, m.value(from), labels...)
		if err != nil {
			sample = prometheus.NewInvalidMetric(descs[i], err)
		}
		out <- sample
	}
}
