package readamp

import (
	"context"

	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
)

// Repeats is the reads per lookup of absent keys that are asked for more than once.
type Repeats struct {
	Keys       int64        `json:"absent_keys"`
	CacheBytes int64        `json:"cache_bytes"`
	First      meter.Figure `json:"first_reads"`
	Again      meter.Figure `json:"again_reads"`
	// Costly is how many of the keys cost a read the first time. A client that times
	// its lookups can find them, and Replay is what it gets by asking for those alone.
	Costly int64        `json:"costly_keys"`
	Replay meter.Figure `json:"replay_reads"`
}

const (
	repeatedKeys     = 200_000
	repeatCacheBytes = 4 << 20
	replays          = 3
	// mostReplayed keeps a row without filters, where nearly every key is costly, short.
	mostReplayed = 5000
)

// showsRepeats leaves out Badger, which counts no reads, and the rows of Pebble that skip filters.
func (r Row) showsRepeats() bool { return r.engine == driver.Tamis || r.seek }

// repeater asks for absent keys while hits push their blocks out of the cache.
type repeater struct {
	*driver.Client
	churn int64 // hits that replace all that the engine's memory can hold, twice over
	hits  int64 // so far
}

func (e *experiment) repeats(ctx context.Context, row Row) (*Repeats, error) {
	small := *e
	small.CacheBytes = min(e.CacheBytes, repeatCacheBytes)
	found := &Repeats{Keys: min(repeatedKeys, e.keys.AbsentLen(), e.Keys), CacheBytes: small.CacheBytes}
	return found, small.with(ctx, row, driver.Config{Frozen: true}, func(c *driver.Client) (err error) {
		r := repeater{Client: c, churn: min(2*small.MemoryBytes()/4096, 2*e.Keys)}
		all := make([]int64, found.Keys)
		for i := range all {
			all[i] = int64(i)
		}
		var costly []int64
		if found.First, costly, err = r.pass(ctx, all); err != nil {
			return err
		}
		if found.Again, _, err = r.pass(ctx, all); err != nil {
			return err
		}
		found.Costly = int64(len(costly))
		for range replays {
			reads, _, err := r.pass(ctx, costly[:min(len(costly), mostReplayed)])
			if err != nil {
				return err
			}
			found.Replay += reads / replays
		}
		return nil
	})
}

// pass churns the cache, and goes on doing so while it asks for each of the numbered
// absent keys. It returns their reads per lookup, and those that cost any.
func (r *repeater) pass(ctx context.Context, numbers []int64) (perLookup meter.Figure, costly []int64, err error) {
	if len(numbers) == 0 {
		return meter.Missing(), nil, nil
	}
	hit := func(int64) error {
		r.hits++
		return r.RandomHit(r.hits)
	}
	if _, err := (meter.Loop{Limit: r.churn}).Run(ctx, hit); err != nil {
		return 0, nil, err
	}
	const missesPerHit = 10
	store := r.Store.(driver.Counted)
	var reads, before int64
	_, err = meter.Loop{Limit: int64(len(numbers))}.Run(ctx, func(i int64) error {
		if i%missesPerHit == 0 {
			if err := hit(i); err != nil {
				return err
			}
			before = store.Reads()
		}
		err := r.Miss(numbers[i])
		if after := store.Reads(); after > before {
			reads, before, costly = reads+after-before, after, append(costly, numbers[i])
		}
		return err
	})
	return meter.Figure(reads) / meter.Figure(len(numbers)), costly, err
}
