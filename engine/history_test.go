package engine

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
)

// The tests in this file count what a call costs after some history, and after ten
// times as much.

func TestVersionsOfAHotKeyDoNotSlowItsReads(t *testing.T) {
	for _, versions := range []int{1000, 10_000} {
		db := openTemp(t, Options{Durability: Buffered, CacheBytes: 1, BlockBytes: 512})
		hot := sequentialKey(1)
		load(t, db, sequentialKey, 0, 3, 100)
		var snapshots []*Snapshot
		for i := range versions {
			must(t, db.Put(hot, valueOf(i, 100)))
			s, err := db.NewSnapshot()
			must(t, err)
			snapshots = append(snapshots, s)
		}
		settle(t, db)
		for _, i := range []int{0, versions / 2, versions - 1} {
			before := db.Stats().Reads
			got, err := snapshots[i].Get(hot)
			must(t, err)
			it, err := snapshots[i].NewIterator(nil)
			must(t, err)
			want := valueOf(i, 100)
			forward := it.First() && it.Next() && bytes.Equal(it.Value(), want) && it.Next() && !it.Next()
			backward := it.Last() && it.Prev() && bytes.Equal(it.Value(), want) && it.Prev() && !it.Prev()
			must(t, it.Close())
			if !bytes.Equal(got, want) || !forward || !backward {
				t.Errorf("version %d of %d is read wrongly", i, versions)
			}
			if reads := db.Stats().Reads - before; reads > 80 { // two searches of the index, and a few blocks, for each move
				t.Errorf("version %d of %d: a Get and two scans took %d reads", i, versions, reads)
			}
		}
	}
}

func TestPoppingAQueueDoesNotSlowWithEarlierPops(t *testing.T) {
	const depth = 100
	for _, pops := range []int{scale(1000), scale(10_000)} {
		for _, first := range []bool{true, false} {
			for _, memtableBytes := range []int64{64 << 10, 16 << 20} {
				key := sequentialKey
				if !first {
					key = func(i int) []byte { return sequentialKey(1<<30 - i) }
				}
				db := openTemp(t, Options{Durability: Buffered, MemtableBytes: memtableBytes})
				load(t, db, key, 0, depth, 10)
				for i := range pops {
					must(t, db.Put(key(depth+i), nil))
					if head := endKey(t, db, first); !bytes.Equal(head, key(i)) {
						t.Fatalf("pop %d found %q", i, head)
					}
					must(t, db.Delete(key(i)))
				}
				if each := db.Stats().SkippedEntries / int64(pops); each > 64 {
					t.Errorf("%d pops, forward %v, memtables of %d: each stepped over %d entries", pops, first, memtableBytes, each)
				}
			}
		}
	}
}

func TestTransactionThatHasWrittenLeapsOverGapsButNotItsOwnKeys(t *testing.T) {
	const depth, pops = 10, 2000
	db := openTemp(t, Options{Durability: Buffered})
	load(t, db, sequentialKey, 0, depth, 10)
	for i := range pops {
		must(t, db.Update(t.Context(), func(tx *Tx) error {
			return errors.Join(tx.Put(sequentialKey(depth+i), nil), tx.Delete(endKey(t, tx, true)))
		}))
	}
	if each := db.Stats().SkippedEntries / pops; each > 64 {
		t.Errorf("each pop stepped over %d entries", each)
	}

	load(t, db, sequentialKey, pops, 2*pops, 10)
	for name, write := range map[string]func(*Tx) (head int, err error){
		"a put into the gap": func(tx *Tx) (int, error) { return pops / 2, tx.Put(sequentialKey(pops/2), nil) },
		"a range delete":     func(tx *Tx) (int, error) { return pops + 500, tx.DeleteRange(nil, sequentialKey(pops+500)) },
		"deletes": func(tx *Tx) (head int, err error) {
			for head = pops; head < pops+500; head++ {
				err = errors.Join(err, tx.Delete(sequentialKey(head)))
			}
			return head, err
		},
	} {
		tx, err := db.Begin()
		must(t, err)
		head, err := write(tx)
		must(t, err)
		if inside, outside := endKey(t, tx, true), endKey(t, db, true); !bytes.Equal(inside, sequentialKey(head)) || !bytes.Equal(outside, sequentialKey(pops)) {
			t.Errorf("after %s the transaction finds %q, and the store %q", name, inside, outside)
		}
		must(t, tx.Rollback())
	}
}

func TestOpenSnapshotsAndIteratorsAddNoWorkToACall(t *testing.T) {
	if raceEnabled {
		t.Skip("pools drop their contents at random under the race detector")
	}
	costs := func(open int) string {
		db := openTemp(t, Options{Durability: Buffered})
		key := sequentialKey(0)
		for range open {
			must(t, db.Put(key, nil))
			s, err := db.NewSnapshot()
			must(t, err)
			it, err := s.NewIterator(nil)
			must(t, err)
			defer it.Close()
		}
		var allocations float64
		skipped := skippedBy(db, func() {
			allocations = testing.AllocsPerRun(100, func() {
				s, err := db.NewSnapshot()
				must(t, err)
				_, err = s.Get(key)
				endKey(t, s, false)
				must(t, errors.Join(err, db.Put(key, nil), s.Close()))
			})
		})
		return fmt.Sprintf("%v allocations and %d skipped entries", allocations, skipped)
	}
	if few, many := costs(1000), costs(10_000); few != many {
		t.Errorf("with 1,000 of each open: %s; with 10,000: %s", few, many)
	}
}
