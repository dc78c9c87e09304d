package readamp

import (
	"context"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

// Lookups is what one kind of lookup cost. Counts are per lookup, over all
// rounds; Mean is the median of the rounds' means.
type Lookups struct {
	Count          int64        `json:"lookups"`
	Probes         meter.Figure `json:"tables_probed"`
	Reads          meter.Figure `json:"reads"`
	KernelReads    meter.Figure `json:"kernel_reads"`
	BytesRead      meter.Figure `json:"bytes_read"`
	DeviceBytes    meter.Figure `json:"device_bytes"`
	FalsePositives meter.Figure `json:"false_positives"`
	Rate           meter.Figure `json:"false_positive_rate"`
	PredictedRate  meter.Figure `json:"predicted_rate"`
	Mean           meter.Figure `json:"mean_ns"`
	Spread         meter.Figure `json:"spread"`
	P50            meter.Figure `json:"p50_ns"`
	P90            meter.Figure `json:"p90_ns"`
	P99            meter.Figure `json:"p99_ns"`
	P999           meter.Figure `json:"p999_ns"`
}

// The kinds of lookup.
const (
	absent = iota
	present
	mixed
	kindsOfLookup
)

// tally gathers one kind of lookup over the rounds.
type tally struct {
	allAbsent                bool
	rounds                   []meter.Timing // without a clock around each lookup
	all                      meter.Timing
	counters                 driver.Counters
	kernelReads, deviceBytes meter.Figure
}

// window is a range of lookup numbers.
type window struct{ first, len int64 }

// cut takes the first share of w off it.
func (w *window) cut(share float64) window {
	part := window{w.first, max(1, int64(float64(w.len)*share))}
	*w = window{w.first + part.len, max(1, w.len-part.len)}
	return part
}

// visit is one round of one row. The store is opened afresh, and no absent key is
// asked for twice while it is open: the second time, the cache would hide the
// read that a false positive costs.
func (e *experiment) visit(ctx context.Context, round int, result *RowResult, tallies *[kindsOfLookup]tally) error {
	const plenty = 1 << 40
	hits := window{int64(round) * plenty, plenty}
	misses := hits
	if e.Listed != nil && !e.Zipf {
		misses = window{0, e.keys.AbsentLen()}
	}
	if !e.Cold {
		if err := meter.Warm(e.storeDir(result.Row)); err != nil {
			return err
		}
	}
	return e.with(ctx, result.Row, driver.Config{Frozen: true}, func(c *driver.Client) (err error) {
		ops := e.lookupOps(c)
		warmHits, warmMisses := hits.cut(0.1), misses.cut(0.1)
		if _, err := (meter.Loop{First: warmHits.first, Limit: e.WarmUpLookups()}).Run(ctx, c.RandomHit); err != nil {
			return err
		}
		if _, err := (meter.Loop{First: warmMisses.first, Limit: warmMisses.len, Box: e.Duration / 3}).Run(ctx, ops[absent]); err != nil {
			return err
		}
		tallies[absent].allAbsent = true
		windows := [kindsOfLookup]window{absent: misses.cut(0.8), present: hits, mixed: misses}
		for kind, op := range ops {
			if e.missesOnly && kind != absent {
				break
			}
			if err := e.measure(ctx, c.Store, e.storeDir(result.Row), op, windows[kind], &tallies[kind]); err != nil {
				return err
			}
		}
		// By now every filter is in memory.
		result.Shape, err = c.Store.Shape()
		return err
	})
}

func (e *experiment) lookupOps(c *driver.Client) [kindsOfLookup]meter.Op {
	miss, hit := c.Miss, c.RandomHit
	if e.Zipf {
		// Each window of numbers starts at another place in the cycle of draws.
		miss = func(i int64) error { return c.Miss(e.zipfAbsent.Rank(i + i>>23)) }
		hit = func(i int64) error { return c.Hit(e.zipfPresent.Scattered(i+i>>23), 0) }
	}
	const scale = 1 << 30
	threshold := int64(e.MissShare * scale)
	return [kindsOfLookup]meter.Op{absent: miss, present: hit, mixed: func(i int64) error {
		if dataset.Below(dataset.Mix(^uint64(i)), scale) < threshold {
			return miss(i)
		}
		return hit(i)
	}}
}

// measure runs op twice over: bare for the mean, then with the clock around each
// lookup for the percentiles. Both count.
func (e *experiment) measure(ctx context.Context, store driver.Store, dir string, op meter.Op, w window, t *tally) error {
	bare := w.cut(0.75)
	countersBefore, kernelBefore := store.Counters(), meter.ReadKernel()
	for _, loop := range []meter.Loop{
		{First: bare.first, Limit: bare.len, Box: e.Duration},
		{First: w.first, Limit: w.len, Box: e.Duration / 3, TimeEvery: 1},
	} {
		var timing meter.Timing
		var err error
		if e.Cold {
			timing, err = loop.RunCold(ctx, dir, op)
		} else {
			timing, err = loop.Run(ctx, op)
		}
		if err != nil {
			return err
		}
		if loop.TimeEvery == 0 {
			t.rounds = append(t.rounds, timing)
		}
		t.all.Add(timing)
	}
	kernel := meter.ReadKernel().Sub(kernelBefore)
	t.counters.Add(countersBefore, store.Counters())
	t.kernelReads += kernel.Reads
	t.deviceBytes += kernel.DeviceBytes
	return nil
}

func (t *tally) lookups(row Row) Lookups {
	c, n := t.counters, meter.Figure(t.all.Ops)
	if t.allAbsent && !c.FalsePositives.Known() {
		c.FalsePositives = c.Maybes
	}
	if !row.filtered() {
		c.FalsePositives, c.Predicted = meter.Missing(), meter.Missing()
	}
	if row.engine == driver.Badger {
		t.kernelReads = meter.Missing() // page faults are not read calls
	}
	lacking := c.FalsePositives + c.Rejections // probes of tables that lack the key
	l := Lookups{
		Count: t.all.Ops, Probes: c.Probes / n, Reads: c.Reads / n, KernelReads: t.kernelReads / n,
		BytesRead: c.BytesRead / n, DeviceBytes: t.deviceBytes / n,
		FalsePositives: c.FalsePositives / n, Rate: c.FalsePositives / lacking, PredictedRate: c.Predicted / lacking,
		Mean: meter.Median(t.rounds, meter.Timing.Mean), Spread: meter.Spread(t.rounds, meter.Timing.Mean),
		P50: t.all.Percentile(50), P90: t.all.Percentile(90), P99: t.all.Percentile(99), P999: t.all.Percentile(99.9),
	}
	if row.engine == driver.Pebble && !row.seek {
		l.FalsePositives = meter.Missing() // the last level is read without asking a filter
	}
	return l
}
