// Package filters measures every kind of filter, outside any store, beside those
// of other libraries.
package filters

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/internal/cli/catalog"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// Options describe a run.
type Options struct {
	Keys       int64    `json:"keys"`
	BitsPerKey float64  `json:"bits_per_key"`
	Kinds      []string `json:"kinds"`   // of Tamis; the peers always run
	Queries    int64    `json:"queries"` // of absent keys, for the rate
	// BeyondBytes is how much filter the queries are spread over, to leave the CPU's caches.
	BeyondBytes int64         `json:"beyond_bytes"`
	Duration    time.Duration `json:"duration_ns"`
	Rounds      int           `json:"rounds"`
	Seed        uint64        `json:"seed"`
}

// Result is what Run found.
type Result struct {
	Options `json:"options"`
	Rows    []Row `json:"filters"`
}

// Row is one filter. Its Times are the medians of the rounds.
type Row struct {
	Name       string       `json:"filter"`
	BitsPerKey meter.Figure `json:"bits_per_key"`
	Predicted  meter.Figure `json:"predicted_rate"`
	Measured   meter.Figure `json:"measured_rate"`
	Deviations meter.Figure `json:"deviations"` // of Measured from Predicted, in standard errors
	OverLimit  meter.Figure `json:"space_over_limit"`
	Times
	Spread meter.Figure `json:"spread"` // of Single
}

// Times are nanoseconds per key. Queries are for absent keys, and include hashing.
type Times struct {
	Build         meter.Figure `json:"build_ns"`
	Single        meter.Figure `json:"single_ns"`
	Batched       meter.Figure `json:"batched_ns"`
	SingleBeyond  meter.Figure `json:"single_beyond_ns"`
	BatchedBeyond meter.Figure `json:"batched_beyond_ns"`
	Allocs        meter.Figure `json:"allocations"` // per query
}

// Run measures the filters. Progress goes to log.
func Run(ctx context.Context, o Options, log io.Writer) (*Result, error) {
	for _, name := range o.Kinds {
		if !slices.Contains(catalog.Names(), name) {
			return nil, fmt.Errorf("no kind %q; choose from %s", name, strings.Join(catalog.Names(), ", "))
		}
	}
	keys := dataset.Generate(o.Keys, dataset.Random, o.Seed)
	all := slices.DeleteFunc(contenders(keys, o.BitsPerKey), func(c contender) bool {
		return !isPeer(c.name) && !slices.Contains(o.Kinds, c.name)
	})
	bar := term.NewProgress(log, "measuring filters", int64(o.Rounds*len(all)))
	defer bar.Done()
	r := &Result{Options: o, Rows: make([]Row, len(all))}
	rounds := make([][]Times, len(all))
	for round := range o.Rounds {
		for i, c := range all {
			times, f, err := o.round(ctx, c, keys)
			if err == nil && round == 0 {
				r.Rows[i], err = o.quality(ctx, f, keys)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.name, err)
			}
			rounds[i] = append(rounds[i], times)
			bar.Add(1)
		}
	}
	for i, c := range all {
		r.Rows[i].Name = c.name
		r.Rows[i].summarize(rounds[i])
	}
	return r, nil
}

func isPeer(name string) bool { return !slices.Contains(catalog.Names(), name) }

func (r *Row) summarize(rounds []Times) {
	single := func(t Times) meter.Figure { return t.Single }
	r.Spread = meter.Spread(rounds, single)
	r.Times = Times{
		Build:         meter.Median(rounds, func(t Times) meter.Figure { return t.Build }),
		Single:        meter.Median(rounds, single),
		Batched:       meter.Median(rounds, func(t Times) meter.Figure { return t.Batched }),
		SingleBeyond:  meter.Median(rounds, func(t Times) meter.Figure { return t.SingleBeyond }),
		BatchedBeyond: meter.Median(rounds, func(t Times) meter.Figure { return t.BatchedBeyond }),
		Allocs:        meter.Median(rounds, func(t Times) meter.Figure { return t.Allocs }),
	}
}

func (o Options) round(ctx context.Context, c contender, keys dataset.Keys) (t Times, f instance, err error) {
	start := time.Now()
	load, err := c.build()
	if err != nil {
		return t, f, err
	}
	t.Build = meter.Figure(time.Since(start)) / meter.Figure(o.Keys)

	// Queries that go round many copies miss the caches as those of one huge filter
	// would, and as those of a store's many tables do.
	var copies []instance
	for total := int64(0); total < o.BeyondBytes; total += int64(f.bytes) {
		if f, err = load(); err != nil {
			return t, f, err
		}
		copies = append(copies, f)
	}
	runtime.GC() // or it would run during the queries

	q := newQueries(keys)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	t.Single, t.Batched = q.time(ctx, copies[:1], o.Duration)
	t.SingleBeyond, t.BatchedBeyond = q.time(ctx, copies, o.Duration)
	runtime.ReadMemStats(&after)
	t.Allocs = meter.Figure(after.Mallocs-before.Mallocs) / meter.Figure(q.done)
	return t, f, ctx.Err()
}

const batchKeys = 256

// queries is a batch of absent keys. It is changed in place for each use, which
// costs next to nothing and keeps the caches for the filters.
type queries struct {
	bufs    [batchKeys][dataset.KeyBytes]byte
	keys    [batchKeys][]byte
	answers [batchKeys]bool
	done    int64
}

func newQueries(keys dataset.Keys) *queries {
	q := new(queries)
	for i := range q.keys {
		q.keys[i] = keys.Absent(&q.bufs[i], int64(i))
	}
	return q
}

func (q *queries) next() [][]byte {
	for i := range q.bufs {
		tail := q.bufs[i][8:]
		binary.LittleEndian.PutUint64(tail, binary.LittleEndian.Uint64(tail)+0x9e3779b97f4a7c15)
	}
	q.done += batchKeys
	return q.keys[:]
}

func (q *queries) time(ctx context.Context, copies []instance, d time.Duration) (single, batched meter.Figure) {
	perKey := func(ask func(f *instance)) meter.Figure {
		// The only error is the context's, which the caller looks at.
		t, _ := meter.Loop{Box: d}.Run(ctx, func(i int64) error {
			ask(&copies[i%int64(len(copies))])
			return nil
		})
		return t.Mean() / batchKeys
	}
	single = perKey(func(f *instance) {
		for i, key := range q.next() {
			q.answers[i] = f.one(key)
		}
	})
	if copies[0].many == nil {
		return single, meter.Missing()
	}
	return single, perKey(func(f *instance) { f.many(q.answers[:0], q.next()) })
}

// quality checks every present key, and counts false positives among the absent.
func (o Options) quality(ctx context.Context, f instance, keys dataset.Keys) (Row, error) {
	var buf [dataset.KeyBytes]byte
	_, err := meter.Loop{Limit: o.Keys}.Run(ctx, func(i int64) error {
		if key := keys.Present(&buf, i); !f.one(key) {
			return fmt.Errorf("wrong answer: key %x was added, and the filter says no", key)
		}
		return nil
	})
	if err != nil {
		return Row{}, err
	}
	q, maybes := newQueries(keys), 0
	_, err = meter.Loop{Limit: (o.Queries + batchKeys - 1) / batchKeys}.Run(ctx, func(int64) error {
		batch := q.next()
		if f.many != nil {
			f.many(q.answers[:0], batch)
		}
		for i, key := range batch {
			maybe := f.one(key)
			if f.many != nil && maybe != q.answers[i] {
				return errors.New("wrong answer: a batched query differs from a single one")
			}
			if maybe {
				maybes++
			}
		}
		return nil
	})
	n, p := float64(q.done), float64(f.predicted)
	row := Row{BitsPerKey: meter.Figure(8*f.bytes) / meter.Figure(o.Keys), Predicted: f.predicted, Measured: meter.Figure(float64(maybes) / n), OverLimit: meter.Missing()}
	row.Deviations = (row.Measured - row.Predicted) / meter.Figure(math.Sqrt(p*(1-p)/n))
	if maybes > 0 {
		row.OverLimit = row.BitsPerKey / meter.Figure(-math.Log2(float64(row.Measured)))
	}
	return row, err
}
