package engine

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/sstable"
)

var firstSeed = flag.Int("seed", 0, "the first seed of the reliability tests")

// sized returns the size that a flag asks for, or else the usual or the short one.
func sized(asked, usual, short int) int {
	if asked > 0 {
		return asked
	}
	if testing.Short() {
		return short
	}
	return usual
}

// eachSeed runs trials on consecutive seeds, two at a time, until the counts
// that they return add up to total.
func eachSeed(t *testing.T, sizeFlag string, total int, trial func(t *testing.T, seed int) int) (count, seeds int) {
	var mu sync.Mutex
	next := func(done int) (seed int, ok bool) {
		mu.Lock()
		defer mu.Unlock()
		if count += done; count >= total || t.Failed() {
			return 0, false
		}
		seeds++
		return *firstSeed + seeds - 1, true
	}
	var workers sync.WaitGroup
	for range min(2, total) {
		workers.Go(func() {
			done := 0
			for seed, ok := next(0); ok; seed, ok = next(done) {
				replay := fmt.Sprintf("replay: go test ./engine -run '^%s$' -seed %d -%s 1", t.Name(), seed, sizeFlag)
				hang := time.AfterFunc(8*time.Minute, func() {
					debug.SetTraceback("all")
					panic("hung; " + replay)
				})
				done = 1 // so that the loop ends even if -run leaves the trials out
				if !t.Run(fmt.Sprint(seed), func(t *testing.T) { done = trial(t, seed) }) {
					t.Log(replay)
				}
				hang.Stop()
			}
		})
	}
	workers.Wait()
	return count, seeds
}

// tinyOptions returns random options under which a few writes fill a memtable.
func tinyOptions(r *rand.Rand) Options {
	return Options{
		Durability:      Durability(r.IntN(3)),
		MemtableBytes:   pick[int64](r, 4<<10, 8<<10),
		CacheBytes:      pick[int64](r, 1, 8<<10),
		BlockBytes:      pick(r, 128, 1024),
		Compression:     pick(r, sstable.Snappy, sstable.NoCompression),
		MaxOpenFiles:    pick(r, 2, 100),
		LargeValueBytes: pick(r, 50, 50, 250, -1),
		Filter: FilterOptions{
			Kind:            filter.Kind(r.IntN(4)),
			BitsPerKey:      pick(r, 3.0, 10),
			Keyed:           r.IntN(4) == 0,
			MemoryBytes:     pick[int64](r, 0, 0, 0, 300),
			Prefix:          pick(r, sstable.PrefixRule{}, sstable.PrefixRule{Length: 2}),
			RangeBitsPerKey: pick(r, 0, 12.0),
		},
	}
}

const simKeys = 48

func simKey(i int) []byte { return fmt.Appendf(nil, "k%02d", i) }

// simState is the value of each key, or "" if it has none.
type simState [simKeys]string

func (s simState) String() (text string) {
	for i, value := range s {
		if value != "" {
			text += fmt.Sprintf("%s=%.8q ", simKey(i), value)
		}
	}
	return text
}

// readState reads a store by a scan and by lookups, which must agree.
func readState(db *DB) (s simState, err error) {
	scanned := map[string]string{}
	for e, err := range db.Scan(nil) {
		if err != nil {
			return s, err
		}
		scanned[string(e.Key)] = string(e.Value)
	}
	for i := range s {
		key := simKey(i)
		value, err := db.Get(key)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return s, err
		}
		if s[i] = string(value); s[i] != scanned[string(key)] {
			return s, fmt.Errorf("%s is %.6q to Get and %.6q to a scan", key, value, scanned[string(key)])
		}
		delete(scanned, string(key))
	}
	if len(scanned) > 0 {
		return s, fmt.Errorf("keys that nobody wrote: %q", slices.Collect(maps.Keys(scanned)))
	}
	return s, nil
}

// tableOf returns a table as sstable.Writer would write it.
func tableOf(t testing.TB, entries ...entry.Entry) []byte {
	scratch := simfs.New()
	file, err := scratch.Create("table", 0)
	must(t, err)
	opts, err := table.Settings{BlockBytes: 256}.Options()
	must(t, err)
	var w table.Writer
	w.Start(file, opts)
	for _, e := range entries {
		must(t, w.Add(&e))
	}
	_, err = w.Finish()
	must(t, err)
	return scratch.Files("/")["table"]
}
