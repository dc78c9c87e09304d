package meter

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Op does operation number i and checks its answer.
type Op func(i int64) error

// Loop describes a timed loop over the operations First, First+1, and so on.
// It ends at Limit or at Box, whichever comes first; zero means no such bound.
type Loop struct {
	First int64
	Limit int64
	Box   time.Duration
	// TimeEvery puts the clock around every n-th operation, for percentiles. With
	// zero none is timed, so that the mean of a fast operation is not the clock's.
	TimeEvery int64
	// Progress, if set, is told the count so far by the first worker.
	Progress func(done int64)
}

// Timing is what one or more loops took.
type Timing struct {
	Ops     int64
	Elapsed time.Duration
	// Gapless is how many operations from First on were all done. It is less than
	// Ops when workers stopped at different places.
	Gapless int64
	latency *hdrhistogram.Histogram
}

// Add counts other in.
func (t *Timing) Add(other Timing) {
	t.Ops += other.Ops
	t.Elapsed += other.Elapsed
	if t.latency == nil {
		t.latency = other.latency
	} else if other.latency != nil {
		t.latency.Merge(other.latency)
	}
}

// Mean returns nanoseconds of wall time per operation.
func (t Timing) Mean() Figure { return Figure(t.Elapsed) / Figure(t.Ops) }

// Percentile returns nanoseconds, including one reading of the clock.
func (t Timing) Percentile(p float64) Figure {
	if t.latency == nil || t.latency.TotalCount() == 0 {
		return Missing()
	}
	return Figure(t.latency.ValueAtPercentile(p))
}

// Run runs the loop with one goroutine for each Op. They take the numbers in turn.
func (l Loop) Run(ctx context.Context, workers ...Op) (Timing, error) {
	parts := make([]Timing, len(workers))
	errs := make([]error, len(workers))
	if l.TimeEvery > 0 {
		for w := range parts {
			parts[w].latency = hdrhistogram.New(1, int64(time.Hour), 2)
		}
	}
	var group sync.WaitGroup
	start := time.Now()
	for w := 1; w < len(workers); w++ {
		group.Go(func() { parts[w].Ops, errs[w] = l.work(ctx, workers, w, start, parts[w].latency) })
	}
	parts[0].Ops, errs[0] = l.work(ctx, workers, 0, start, parts[0].latency)
	group.Wait()

	total := Timing{Elapsed: time.Since(start), Gapless: parts[0].Ops * int64(len(workers))}
	for w, part := range parts {
		total.Add(part)
		total.Gapless = min(total.Gapless, part.Ops*int64(len(workers))+int64(w))
	}
	return total, errors.Join(errs...)
}

// A worker looks at the clock and the context once a stretch. Stretches grow
// until they last long enough for that to cost nothing.
const stretchTime = 200 * time.Microsecond

func (l Loop) work(ctx context.Context, workers []Op, w int, start time.Time, latency *hdrhistogram.Histogram) (done int64, err error) {
	op, step := workers[w], int64(len(workers))
	next, untilTimed := int64(w), l.TimeEvery
	for stretch, last := 1, time.Duration(0); ; {
		for range stretch {
			if l.Limit > 0 && next >= l.Limit {
				return done, nil
			}
			if untilTimed--; untilTimed == 0 {
				untilTimed = l.TimeEvery
				before := time.Since(start)
				err = op(l.First + next)
				// The only error is for more than an hour.
				_ = latency.RecordValue(int64(time.Since(start) - before))
			} else {
				err = op(l.First + next)
			}
			if err != nil {
				return done, err
			}
			next += step
			done++
		}
		now := time.Since(start)
		if err := ctx.Err(); err != nil || l.Box > 0 && now >= l.Box {
			return done, err
		}
		if now-last < stretchTime {
			stretch *= 2
		} else if now-last > 4*stretchTime {
			stretch = (stretch + 1) / 2
		}
		if w == 0 && l.Progress != nil && now/progressTime != last/progressTime {
			l.Progress(next)
		}
		last = now
	}
}

const progressTime = 100 * time.Millisecond

// ClockCost returns the nanoseconds that timing adds to each percentile.
func ClockCost(ctx context.Context) Figure {
	t, _ := Loop{Limit: 10_000, TimeEvery: 1}.Run(ctx, func(int64) error { return nil })
	return t.Percentile(50)
}
