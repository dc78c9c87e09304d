package engine

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

// Keys in these tests are key(2i); key(2i+1) is absent and lies among them.
func evenKeys(key func(int) []byte) func(int) []byte {
	return func(i int) []byte { return key(2 * i) }
}

// missCost looks up absent keys, and returns how many tables each read in vain.
func missCost(t *testing.T, db *DB, key func(int) []byte, keys, lookups int) float64 {
	t.Helper()
	before := db.Stats()
	for i := range lookups {
		if found, err := db.Has(append(key(2*(i%keys)+1), byte(i/keys))); found || err != nil {
			t.Fatalf("Has(absent key %d) = %v, %v", i, found, err)
		}
	}
	after := db.Stats()
	return float64(after.Probes-after.Rejections-before.Probes+before.Rejections) / float64(lookups)
}

func bitsPerKey(s Stats) float64 { return 8 * float64(s.FilterBytes) / float64(s.TableEntries) }

func withFilter(f FilterOptions) Options {
	o := small()
	o.Filter = f
	return o
}

func scale(n int) int {
	if testing.Short() {
		return n / 4
	}
	return n
}

// layered leaves a large run under a small one, as a settled store often has.
func layered(t *testing.T, opts Options, keys int) *DB {
	db := openTemp(t, opts)
	load(t, db, evenKeys(randomKey), 0, keys*19/20, 30)
	must(t, db.Compact(t.Context(), nil, nil))
	load(t, db, evenKeys(randomKey), keys*19/20, keys, 30)
	if s := settle(t, db); s.Levels[6].TableEntries == s.TableEntries {
		t.Fatal("the small run was merged down")
	}
	return db
}

func TestRejectedMissTouchesNoFileAndAllocatesNothing(t *testing.T) {
	for kind := range filter.KindNone {
		db := layered(t, withFilter(FilterOptions{Kind: kind, Keyed: kind == filter.KindFuse}), 40_000)
		must(t, db.Put([]byte("in the memtable"), nil))
		var rejected [][]byte
		for i := range 1000 {
			x, err := db.Explain(randomKey(2*i + 1))
			if must(t, err); !slices.ContainsFunc(x.Steps, func(s Step) bool { return s.Outcome == FalsePositive }) {
				rejected = append(rejected, randomKey(2*i+1))
			}
		}
		db.files.Pool.Close() // any read now fails
		allocations := testing.AllocsPerRun(3, func() {
			for _, key := range rejected {
				var onStack [16]byte
				copy(onStack[:], key)
				wantError(t, second(db.Get(onStack[:])), ErrNotFound)
			}
		})
		if len(rejected) < 900 || allocations != 0 {
			t.Errorf("%v: %d of 1000 rejected, with %v allocations", kind, len(rejected), allocations)
		}
		_ = db.Close() // its flush fails without the pool
	}
}

func second(_ []byte, err error) error { return err }

func TestHitTakesOneReadAndAppendGetAllocatesNothing(t *testing.T) {
	opts := small()
	opts.CacheBytes = 64 << 10
	db := layered(t, opts, 40_000)
	keys, dst := make([][]byte, 5000), make([]byte, 0, 30)
	for i := range keys {
		keys[i] = randomKey(2 * 8 * i)
	}
	before := db.Stats().Reads
	allocations := testing.AllocsPerRun(1, func() { // and once to warm up
		for _, key := range keys {
			must(t, second(db.AppendGet(dst, key)))
		}
	})
	if reads := float64(db.Stats().Reads-before) / float64(2*len(keys)); reads < 0.9 || reads > 1.05 {
		t.Errorf("%.3f reads per hit", reads)
	}
	// The count is of the whole process, where the store's tidying may fall due.
	if allocations > float64(len(keys)/10) && !raceEnabled {
		t.Errorf("%v allocations in %d hits", allocations, len(keys))
	}
}

func TestFiltersCanBeTurnedOffAndOnAgain(t *testing.T) {
	const keys = 40_000
	db := layered(t, small(), keys)
	on := missCost(t, db, randomKey, keys, 50_000)
	db = reopen(t, db, withFilter(FilterOptions{Kind: filter.KindNone}))
	if off, s := missCost(t, db, randomKey, keys, 5000), db.Stats(); off < 50*on || s.FilterMemoryBytes != 0 || s.FilterBytes == 0 {
		t.Errorf("%.4f reads per miss with filters, %.4f without, in %d bytes of memory", on, off, s.FilterMemoryBytes)
	}
	must(t, db.Compact(t.Context(), nil, nil))
	if s := db.Stats(); s.FilterBytes != 0 {
		t.Errorf("%d filter bytes after compacting without filters", s.FilterBytes)
	}
	db = reopen(t, db, small())
	if bits := bitsPerKey(settle(t, db)); math.Abs(bits-10) > 0.3 {
		t.Errorf("%.2f bits per key after turning filters on again", bits)
	}
}

func TestBudgetHoldsAndBeatsUniformAfterEveryLoad(t *testing.T) {
	keys := scale(120_000)
	loads := map[string]struct {
		key  func(int) []byte
		fill func(t *testing.T, db *DB, key func(int) []byte)
	}{
		"random":     {randomKey, func(t *testing.T, db *DB, key func(int) []byte) { load(t, db, key, 0, keys, 30) }},
		"sequential": {sequentialKey, func(t *testing.T, db *DB, key func(int) []byte) { load(t, db, key, 0, keys, 30) }},
		"overwriting": {randomKey, func(t *testing.T, db *DB, key func(int) []byte) {
			r := rand.New(rand.NewPCG(1, 1))
			load(t, db, func(int) []byte { return key(r.IntN(keys / 2)) }, 0, keys, 30)
		}},
		"growing": {randomKey, func(t *testing.T, db *DB, key func(int) []byte) {
			for from := 0; from < keys; from += keys / 60 {
				load(t, db, key, from, from+keys/60, 30)
				// A filter is whole cache lines, which is coarse for a few thousand keys.
				if bits := bitsPerKey(settle(t, db)); math.Abs(bits/10-1) > 0.03 && from >= 20_000 {
					t.Errorf("%.2f bits per key after %d keys", bits, from)
				}
			}
		}},
	}
	for name, l := range loads {
		for kind := range filter.KindNone {
			t.Run(fmt.Sprint(name, "/", kind), func(t *testing.T) {
				t.Parallel()
				db := openTemp(t, withFilter(FilterOptions{Kind: kind}))
				l.fill(t, db, evenKeys(l.key))
				s := settle(t, db)
				if bits := bitsPerKey(s); math.Abs(bits/10-1) > 0.03 {
					t.Errorf("%.2f bits per key", bits)
				}
				lookups := scale(400_000)
				if got, want := missCost(t, db, l.key, keys, lookups), s.ExpectedReadsPerMiss; math.Abs(got-want) > 5*math.Sqrt(want/float64(lookups))+0.03*want {
					t.Errorf("%.5f reads per miss; predicted %.5f", got, want)
				}
				uniform := settle(t, reopen(t, db, withFilter(FilterOptions{Kind: kind, Uniform: true})))
				if s.ExpectedReadsPerMiss > 1.02*uniform.ExpectedReadsPerMiss {
					t.Errorf("%.5f reads per miss, and %.5f with uniform filters", s.ExpectedReadsPerMiss, uniform.ExpectedReadsPerMiss)
				}
			})
		}
	}
}

func TestSmallRunGetsMoreBitsAndSavesReads(t *testing.T) {
	keys := scale(200_000)
	for kind, limit := range map[filter.Kind]float64{filter.KindBloom: 0.015, filter.KindRibbon: 0.002} {
		opts := withFilter(FilterOptions{Kind: kind})
		opts.MemtableBytes = 4 << 20
		spread := missCost(t, layered(t, opts, keys), randomKey, keys, 400_000)
		opts.Filter.Uniform = true
		uniform := missCost(t, layered(t, opts, keys), randomKey, keys, 400_000)
		if spread > limit || spread > 0.8*uniform {
			t.Errorf("%v: %.5f reads per miss, and %.5f with uniform filters", kind, spread, uniform)
		}
	}
}

func TestIdleStoreFollowsAChangedBudget(t *testing.T) {
	db := layered(t, small(), 60_000)
	for _, want := range []float64{16, 5.5} {
		db = reopen(t, db, withFilter(FilterOptions{BitsPerKey: want}))
		if bits := bitsPerKey(settle(t, db)); math.Abs(bits/want-1) > 0.03 {
			t.Errorf("%.2f bits per key; want %v", bits, want)
		}
	}
}

func tableFiles(t *testing.T, db *DB) []string {
	paths, err := filepath.Glob(filepath.Join(db.files.Dir, "*.table"))
	must(t, err)
	return paths
}

func TestMemoryCapWeakensFiltersWithoutRewriting(t *testing.T) {
	keys := scale(120_000)
	for kind := range filter.KindNone {
		db := layered(t, withFilter(FilterOptions{Kind: kind}), keys)
		files, full := tableFiles(t, db), db.Stats().FilterMemoryBytes
		for _, share := range []float64{0.75, 0.5, 0.25} {
			limit := int64(share * float64(full))
			db = reopen(t, db, withFilter(FilterOptions{Kind: kind, MemoryBytes: limit}))
			s := settle(t, db)
			if s.FilterMemoryBytes > limit || !slices.Equal(files, tableFiles(t, db)) {
				t.Fatalf("%v: %d bytes under a cap of %d, %d compactions", kind, s.FilterMemoryBytes, limit, s.Compactions)
			}
			for i := 0; i < keys; i += 7 {
				wantValue(t, db, randomKey(2*i), valueOf(i, 30))
			}
			if kind != filter.KindFuse {
				built := layered(t, withFilter(FilterOptions{Kind: kind, BitsPerKey: 10 * share}), keys)
				if got, native := missCost(t, db, randomKey, keys, 50_000), missCost(t, built, randomKey, keys, 50_000); got > 2*native {
					t.Errorf("%v at %v of its memory: %.4f reads per miss, and %.4f if built for that", kind, share, got, native)
				}
			}
		}
	}
}

func TestMemoryCapHoldsWhileTheStoreGrows(t *testing.T) {
	const limit = 20_000
	db := openTemp(t, withFilter(FilterOptions{MemoryBytes: limit, Prefix: sstable.PrefixRule{Length: 2}}))
	for from := 0; from < 60_000; from += 1000 {
		load(t, db, randomKey, from, from+1000, 30)
		if s := db.Stats(); s.FilterMemoryBytes > limit {
			t.Fatalf("%d bytes of filters after %d keys", s.FilterMemoryBytes, from)
		}
	}
	if s := settle(t, db); s.FilterMemoryBytes < limit*85/100 || s.FilterMemoryBytes > limit {
		t.Errorf("%d bytes of filters under a cap of %d", s.FilterMemoryBytes, limit)
	}
}

func TestCompactConvertsEveryTableToTheCurrentKind(t *testing.T) {
	db := layered(t, small(), 40_000)
	for _, kind := range []filter.Kind{filter.KindRibbon, filter.KindFuse, filter.KindBloom} {
		db = reopen(t, db, withFilter(FilterOptions{Kind: kind}))
		wantValue(t, db, randomKey(2), valueOf(1, 30))
		must(t, db.Compact(t.Context(), nil, nil))
		settle(t, db)
		for _, path := range tableFiles(t, db) {
			info, err := sstable.Inspect(path)
			if must(t, err); info.FilterKind != kind {
				t.Errorf("%s has a %v filter; want %v", path, info.FilterKind, kind)
			}
		}
	}
}

func TestPrefixFilterSkipsTables(t *testing.T) {
	key := func(i int) []byte { return fmt.Appendf(nil, "%06d/%d", 2*(i/5), i%5) }
	scan := func(db *DB, prefix string) (count int) {
		for _, err := range db.Scan(&IterOptions{Prefix: []byte(prefix)}) {
			must(t, err)
			count++
		}
		return count
	}
	reads := func(rule sstable.PrefixRule) int64 {
		opts := withFilter(FilterOptions{Prefix: rule})
		db := openTemp(t, opts)
		load(t, db, key, 0, 30_000, 30)
		settle(t, db)
		opts.CacheBytes, opts.Filter.Prefix = 1, sstable.PrefixRule{Length: 3} // each table keeps its own rule
		db = reopen(t, db, opts)
		for i := range 2000 {
			if n := scan(db, fmt.Sprintf("%06d/", 2*i+1)); n != 0 {
				t.Fatalf("%d keys under an absent prefix", n)
			}
		}
		reads := db.Stats().Reads
		for prefix, want := range map[string]int{"000010/": 5, "000010/3": 1, "000010": 5, "00001": 25, "001": 2500} {
			if n := scan(db, prefix); n != want {
				t.Errorf("rule %+v: %d keys under %q; want %d", rule, n, prefix, want)
			}
		}
		return reads
	}
	without := reads(sstable.PrefixRule{})
	for _, rule := range []sstable.PrefixRule{{Length: 7}, {Delimiter: "/"}} {
		if with := reads(rule); 20*with > without {
			t.Errorf("rule %+v: %d reads, and %d without", rule, with, without)
		}
	}
}

func TestKeyedFiltersDifferBetweenStoresAndSurviveReopening(t *testing.T) {
	passing := func(db *DB) (keys []int) {
		for i := range 3000 {
			x, err := db.Explain(randomKey(2*i + 1))
			if must(t, err); x.Steps[len(x.Steps)-1].Outcome == FalsePositive {
				keys = append(keys, i)
			}
		}
		return keys
	}
	build := func(keyed bool) *DB {
		db := openTemp(t, Options{Durability: Buffered, Filter: FilterOptions{Keyed: keyed}})
		load(t, db, evenKeys(randomKey), 0, 5000, 1)
		settle(t, db)
		return db
	}
	if !slices.Equal(passing(build(false)), passing(build(false))) {
		t.Fatal("two unkeyed stores differ, so this test proves nothing")
	}
	db := build(true)
	mine := passing(db)
	if slices.Equal(mine, passing(build(true))) {
		t.Error("two keyed stores pass the same absent keys")
	}
	db = reopen(t, db, Options{})
	if wantValue(t, db, randomKey(2), valueOf(1, 1)); !slices.Equal(mine, passing(db)) {
		t.Error("the filter changed on reopening without Keyed")
	}
	info, err := os.Stat(filepath.Join(db.files.Dir, "MANIFEST"))
	if must(t, err); info.Mode().Perm()&0o077 != 0 && filepath.Separator == '/' {
		t.Errorf("the secret is in a file of mode %v", info.Mode())
	}
}

func TestExplainShowsEachStepAndItsReads(t *testing.T) {
	opts := small()
	opts.CacheBytes = 64 << 10
	db := layered(t, opts, 40_000)
	must(t, db.Delete(randomKey(0)))
	must(t, db.DeleteRange(randomKey(4), append(randomKey(4), 0)))
	for key, want := range map[string][]Outcome{
		string(randomKey(0)):          {Deleted},
		string(randomKey(2)):          {Rejected, Rejected, Found},
		string(randomKey(4)):          {Rejected, Rejected, InDeletedRange},
		string(randomKey(2 * 39_999)): {Rejected, Found},
		"":                            {Rejected, OutOfRange, OutOfRange},
	} {
		before := db.Stats().Reads
		x, err := db.Explain([]byte(key))
		must(t, err)
		var got []Outcome
		for _, step := range x.Steps {
			got = append(got, step.Outcome)
		}
		last, wantReads := x.Steps[len(x.Steps)-1], int64(0)
		if x.Found {
			wantReads = 1
		}
		if !slices.Equal(got, want) || x.Found != (last.Outcome == Found) || x.Reads != wantReads || last.Reads != wantReads ||
			db.Stats().Reads-before != wantReads || (x.Found && last.Table == "") {
			t.Errorf("key %q: %+v; want %v", key, x, want)
		}
	}
}

func TestMultiGetReadsEachBlockOnce(t *testing.T) {
	opts := Options{Durability: Buffered, CacheBytes: 1}
	db := openTemp(t, opts)
	load(t, db, sequentialKey, 0, 5000, 30)
	settle(t, db)
	var keys [][]byte
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(5000) {
		keys = append(keys, sequentialKey(i), sequentialKey(i))
	}
	values, err := db.MultiGet(keys)
	must(t, err)
	info, err := sstable.Inspect(tableFiles(t, db)[0])
	must(t, err)
	if reads := db.Stats().Reads; reads != info.DataBlocks+1 || slices.ContainsFunc(values, func(v []byte) bool { return len(v) != 30 }) {
		t.Errorf("%d reads of %d data blocks and an index partition", reads, info.DataBlocks)
	}
}

func TestEstimateKeysCountsOverwritesOnce(t *testing.T) {
	db := openTemp(t, small())
	for range 3 {
		load(t, db, randomKey, 0, 30_000, 10)
	}
	keys, err := db.EstimateKeys()
	if must(t, err); math.Abs(float64(keys)/30_000-1) > 0.05 {
		t.Errorf("estimated %d of 30000 keys", keys)
	}
}

func TestMemtableInReusedMemoryRejectsTheKeysOfEarlierOnes(t *testing.T) {
	const keys = 200
	db := openTemp(t, Options{MemtableBytes: 1 << 20, Durability: Buffered})
	for range 4 {
		for i := range keys {
			must(t, db.Put(randomKey(i), nil))
		}
		must(t, db.Flush())
	}
	must(t, db.Put([]byte("other"), nil))
	for i := range keys {
		x, err := db.Explain(randomKey(i))
		if must(t, err); !x.Steps[0].Memtable || x.Steps[0].Outcome != Rejected {
			t.Fatalf("key %d: %+v", i, x.Steps[0])
		}
	}
}

func TestWeighingDeadDataLeavesTheCacheToReaders(t *testing.T) {
	const keys = 5000
	db := openTemp(t, Options{Durability: Buffered})
	load(t, db, sequentialKey, 0, keys, 100)
	settle(t, db)                               // or the two loads could count as one burst
	load(t, db, sequentialKey, 0, keys/20, 100) // too little for a merge
	settle(t, db)
	x, err := db.Explain(sequentialKey(0))
	if must(t, err); x.Reads != 1 || x.Steps[len(x.Steps)-1].Run != 0 || db.Stats().Compactions != 0 {
		t.Errorf("the first lookup in the newer run: %+v", x)
	}
}
