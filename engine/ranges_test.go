package engine

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

func withRanges(bits float64) Options {
	opts := small()
	opts.CacheBytes, opts.Filter.RangeBitsPerKey = 128<<10, bits
	return opts
}

// emptyScanReads returns the reads for each way of finding nothing near absent keys.
func emptyScanReads(t *testing.T, db *DB) (reads [4]float64) {
	const scans = 2000
	for way := range reads {
		before := db.Stats().Reads
		for i := range scans {
			prefix := randomKey(-2 - i)[:6]
			near := IterOptions{Lower: prefix, Upper: append(prefix[:6:6], 0xff)}
			opts := [...]IterOptions{near, near, {Prefix: prefix}, {Upper: near.Upper}}[way]
			it, err := db.NewIterator(&opts)
			must(t, err)
			if found := [...]func() bool{it.First, it.Last, it.First, func() bool { return it.SeekGE(prefix) }}[way](); found {
				t.Fatalf("found %x", it.Key())
			}
			must(t, it.Close())
		}
		reads[way] = float64(db.Stats().Reads-before) / scans
	}
	return reads
}

func TestEmptyScansReadNothingOnceRangeFiltersAreAdded(t *testing.T) {
	const keys = 50_000
	db := openTemp(t, withRanges(0))
	load(t, db, randomKey, 0, keys, 50)
	settle(t, db)
	if reads := emptyScanReads(t, db); slices.Min(reads[:]) < 0.5 {
		t.Fatalf("without range filters, empty scans make only %v reads", reads)
	}
	db = reopen(t, db, withRanges(12))
	s := settle(t, db)
	if bits := 8 * float64(s.RangeFilterBytes) / keys; bits < 11.4 || bits > 12.6 || s.FilterMemoryBytes != s.FilterBytes+s.RangeFilterBytes {
		t.Errorf("%.2f range bits per key, and %d bytes of filters in memory", bits, s.FilterMemoryBytes)
	}
	if reads := emptyScanReads(t, db); slices.Max(reads[:]) > 0.005 || db.Stats().RangeRejections < 7900 {
		t.Errorf("empty scans make %v reads, after %d rejections", reads, db.Stats().RangeRejections)
	}
	x, err := db.ExplainRange(randomKey(-2)[:7], randomKey(-2))
	if must(t, err); x.Found || x.Reads != 0 || x.Steps[len(x.Steps)-1].Outcome != Rejected {
		t.Errorf("an empty range is explained as %+v", x)
	}
	x, err = db.ExplainRange(randomKey(2), append(randomKey(2), 0))
	if must(t, err); !x.Found || x.Steps[len(x.Steps)-1].Outcome != Found {
		t.Errorf("a range with a key is explained as %+v", x)
	}

	opts := withRanges(12)
	opts.Filter.MemoryBytes = s.FilterMemoryBytes * 3 / 4
	db = reopen(t, db, opts)
	if used, reads := settle(t, db).FilterMemoryBytes, emptyScanReads(t, db); used > opts.Filter.MemoryBytes || slices.Max(reads[:]) > 0.1 {
		t.Errorf("under a cap of %d, filters take %d bytes, and empty scans %v reads", opts.Filter.MemoryBytes, used, reads)
	}
}

func TestRangeFilterPassesTombstones(t *testing.T) {
	db := openTemp(t, withRanges(12))
	holdCompaction(db)
	load(t, db, randomKey, 0, 1000, 1)
	must(t, db.Flush())
	for i := range 1000 {
		must(t, db.Delete(randomKey(i)))
	}
	must(t, db.Flush())
	for i := range 1000 {
		for e, err := range db.Scan(&IterOptions{Prefix: randomKey(i)[:9]}) {
			t.Fatalf("a scan for a deleted key gave %v, %v", e, err)
		}
	}
}

func dataBlocks(t *testing.T, db *DB) (data []byte) {
	for _, table := range db.tree.Tables() {
		file, err := os.ReadFile(table.Path)
		must(t, err)
		data = append(data, file[:table.DataBytes]...)
	}
	return data
}

func TestChangingFiltersCopiesDataBlocksAsTheyAre(t *testing.T) {
	opts := small()
	opts.Filter.Kind = filter.KindNone
	// One flush, so that one thread cuts the tables. Where the parts of several meet, a
	// small table can be left, which the last Compact would join.
	db := openTemp(t, Options{Durability: Buffered, MemtableBytes: 8 << 20, Filter: opts.Filter})
	for i := range 30_000 {
		must(t, db.Put(randomKey(i), bytes.Repeat(valueOf(i, 10), 5)))
	}
	db = reopen(t, db, opts)
	must(t, db.Compact(t.Context(), nil, nil))
	if s := settle(t, db); s.Tables < 3 {
		t.Fatalf("only %d tables", s.Tables)
	}
	before := dataBlocks(t, db)

	// Blocks that were compressed again would show it under these options.
	other := opts
	other.Compression, other.BlockBytes = sstable.NoCompression, 512
	for _, other.Filter = range []FilterOptions{{}, {RangeBitsPerKey: 8}, {BitsPerKey: 16}, {Keyed: true}} {
		db = reopen(t, db, other)
		if s := settle(t, db); s.CompactionBytes < s.TableBytes*9/10 || !bytes.Equal(dataBlocks(t, db), before) {
			t.Fatalf("for %+v, %d of %d bytes were written, or the blocks changed", other.Filter, s.CompactionBytes, s.TableBytes)
		}
	}
	// Compact applies all options, so it copies only the tables that meet them. The
	// copy keeps its base sequence number, which a merge would raise.
	opts.Filter = FilterOptions{Kind: filter.KindRibbon, Prefix: sstable.PrefixRule{Length: 3}}
	db = reopen(t, db, opts)
	must(t, errors.Join(db.Delete(nil), db.Compact(t.Context(), nil, nil), db.WaitIdle(t.Context())))
	for _, table := range db.tree.Tables() {
		if table.FilterKind != filter.KindRibbon || table.Prefixes == 0 || table.BaseSeq == db.tree.FlushedSeq {
			t.Fatalf("Compact left %s with filter kind %d, %d prefixes and base %d", table.Path, table.FilterKind, table.Prefixes, table.BaseSeq)
		}
	}
	must(t, db.Close())
	_, err := Verify(t.Context(), db.files.Dir)
	must(t, err)
}

func TestFalsePositivesAreReadOnlyOnce(t *testing.T) {
	keys, misses := scale(100_000), scale(200_000)
	opts := small()
	opts.CacheBytes = int64(scale(4 << 20))
	db := openTemp(t, opts)
	load(t, db, randomKey, 0, keys, 200)
	settle(t, db)
	var reads [2]int64
	for pass := range reads {
		for i := 0; i < misses; i += 10_000 {
			before := db.Stats().Reads
			for j := i; j < i+10_000; j++ {
				wantAbsent(t, db, randomKey(keys+j))
			}
			reads[pass] += db.Stats().Reads - before
			for j := range 2000 { // hits churn the cache
				wantValue(t, db, randomKey((i+j)%keys), valueOf((i+j)%keys, 200))
			}
		}
	}
	if s := db.Stats(); reads[0] < int64(misses/200) || 20*reads[1] > reads[0] || s.RememberedMisses < reads[0] {
		t.Errorf("%d reads, and then %d, with %d misses remembered", reads[0], reads[1], s.RememberedMisses)
	}
}

func TestMissAtASnapshotDoesNotHideALaterVersion(t *testing.T) {
	db := openTemp(t, small())
	must(t, errors.Join(db.Put([]byte("a"), nil), db.Put([]byte("z"), nil)))
	snapshot, err := db.NewSnapshot()
	must(t, errors.Join(err, db.Put([]byte("m"), []byte("1")), db.Flush()))
	_, err = snapshot.Get([]byte("m"))
	wantError(t, err, ErrNotFound)
	wantValue(t, db, []byte("m"), []byte("1"))
}
