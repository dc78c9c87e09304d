package engine

import (
	"context"
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/harness/simfs"
)

var settleTrees = flag.Int("settle.trees", 0, "how many stores TestCompactionAlwaysComesToAnEnd builds")

// The rules of compaction must not undo one another, whatever the shape of the
// data and however the options change.
func TestCompactionAlwaysComesToAnEnd(t *testing.T) {
	trees, _ := eachSeed(t, "settle.trees", sized(*settleTrees, 12, 2), func(t *testing.T, seed int) int {
		m := &model{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 2))}
		fsys := simfs.New()
		const keys = 20_000
		for opening := range 4 {
			opts := m.options()
			opts.fs, opts.MemtableBytes = fsys, pick[int64](m.Rand, 32<<10, 256<<10, 2<<20)
			opts.BlockBytes = pick(m.Rand, 512, 4096, 1<<20)
			m.db = openAt(t, simDir, opts)
			if opening == 0 {
				load(t, m.db, sequentialKey, 0, keys, 20)
			}
			for range 6 {
				m.writeShape(m.IntN(keys))
				must(t, m.db.Flush())
				if m.IntN(2) == 0 {
					wantIdleSoon(t, m.db)
				}
			}
			wantIdleSoon(t, m.db)
			must(t, m.db.Close())
		}
		return 1
	})
	t.Logf("%d stores", trees)
}

// writeShape makes one of the patterns that some rule of compaction looks for.
func (m *model) writeShape(next int) {
	stride := pick(m.Rand, 1, 15, 40)
	key := func() []byte { next += stride; return sequentialKey(next) }
	switch m.IntN(6) {
	case 0, 1: // streaks of tombstones
		for range 1 + m.IntN(10) {
			for range 64 + m.IntN(20) {
				must(m, m.db.Delete(key()))
			}
			must(m, m.db.Put(key(), nil))
		}
	case 2: // values that shrink a great deal
		value := make([]byte, min(m.db.opts.MemtableBytes, 256<<10))
		for range 1 + m.IntN(10) {
			must(m, m.db.Put(key(), value))
		}
	case 3: // tiny tables side by side
		for range 1 + m.IntN(10) {
			must(m, m.db.Put(key(), nil))
			must(m, m.db.Flush())
		}
	case 4:
		for range m.IntN(500) {
			must(m, m.db.PutWithTTL(key(), nil, m.ttl()))
		}
		m.clock.advance(m.ttl())
	case 5:
		must(m, m.db.DeleteRange(key(), sequentialKey(next+1+m.IntN(1000))))
	}
}

func TestJoiningTablesThatEndInTombstonesComesToAnEnd(t *testing.T) {
	db := openTemp(t, Options{Durability: Buffered})
	load(t, db, sequentialKey, 0, 100_000, 20)
	settle(t, db)
	next := 0
	for range 2 {
		for range 5 { // as many tables as streaks can cut one flush into
			must(t, db.Put(sequentialKey(next), nil))
			for range 100 {
				next += 50
				must(t, db.Delete(sequentialKey(next)))
			}
			next += 50
		}
		must(t, db.Flush())
	}
	wantIdleSoon(t, db)
}

func TestJoiningTablesOfLargeCompressibleValuesComesToAnEnd(t *testing.T) {
	db := openTemp(t, small())
	for i := range 8 {
		must(t, db.Put(sequentialKey(i), make([]byte, db.opts.MemtableBytes)))
	}
	must(t, db.Flush())
	wantIdleSoon(t, db)
}

// wantIdleSoon counts compactions, because endless ones would keep WaitIdle waiting.
func wantIdleSoon(t *testing.T, db *DB) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	before := db.Stats()
	limit := before.Compactions + 100 + 10*before.Tables
	go func() {
		for ctx.Err() == nil && db.totals.compactions.Load() < limit {
			time.Sleep(time.Millisecond)
		}
		cancel()
	}()
	if err := db.WaitIdle(ctx); err != nil {
		t.Fatalf("not idle after %d compactions: %v", db.Stats().Compactions-before.Compactions, err)
	}
}
