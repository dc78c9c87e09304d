package compare

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/bench/internal/meter"
	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/sstable"
)

// lookupBatch is the number of keys in a call of HasMany or MultiGet.
const lookupBatch = 256

func (t *trial) db() *engine.DB { return t.store.(driver.TamisStore).DB }

// keyBatch holds the keys of one call.
type keyBatch struct {
	bufs [lookupBatch][dataset.KeyBytes]byte
	keys [lookupBatch][]byte
}

// anyFound is a way to ask whether a store has any of keys.
type anyFound func(db *engine.DB, keys [][]byte) (bool, error)

func hasLoop(db *engine.DB, keys [][]byte) (bool, error) {
	for _, key := range keys {
		if found, err := db.Has(key); found || err != nil {
			return found, err
		}
	}
	return false, nil
}

func hasMany(db *engine.DB, keys [][]byte) (bool, error) {
	found, err := db.HasMany(keys)
	return len(found) != len(keys) || slices.Contains(found, true), err
}

func multiGet(db *engine.DB, keys [][]byte) (bool, error) {
	values, err := db.MultiGet(keys)
	return len(values) != len(keys) || slices.ContainsFunc(values, func(v []byte) bool { return v != nil }), err
}

func missesInBatches(ask anyFound) func(*trial) error {
	return func(t *trial) error {
		db, b := t.db(), new(keyBatch)
		return t.steady(lookupBatch, func(i int64) error {
			for j := range b.keys {
				b.keys[j] = t.keys.Absent(&b.bufs[j], i*lookupBatch+int64(j))
			}
			found, err := ask(db, b.keys[:])
			if err == nil && found {
				return errors.New("wrong answer: a batch of absent keys was not all absent")
			}
			return err
		})
	}
}

func multiGetHits(t *trial) error {
	db, b := t.db(), new(keyBatch)
	return t.steady(lookupBatch, func(i int64) error {
		for j := range b.keys {
			b.keys[j] = t.keys.Present(&b.bufs[j], t.client.Random(i*lookupBatch+int64(j)))
		}
		values, err := db.MultiGet(b.keys[:])
		for j := 0; err == nil && j < lookupBatch; j++ {
			err = t.client.Values.Check(b.keys[j], 0, values[j])
		}
		return err
	})
}

func prefixMisses(t *trial) error {
	db := t.db()
	var buf [dataset.KeyBytes]byte
	expect := func(key []byte, want int64) error {
		prefix := key[:dataset.PrefixBytes]
		it, err := db.NewIterator(&engine.IterOptions{Prefix: prefix})
		if err != nil {
			return err
		}
		var n int64
		for ok := it.First(); ok; ok = it.Next() {
			n++
		}
		if err := errors.Join(it.Err(), it.Close()); err != nil || n == want {
			return err
		}
		return fmt.Errorf("wrong answer: prefix %x has %d keys, and a scan gave %d", prefix, want, n)
	}
	if err := expect(t.keys.Present(&buf, 0), min(t.Config.Keys, dataset.GroupKeys)); err != nil {
		return err
	}
	return t.steady(1, func(i int64) error { return expect(t.keys.Absent(&buf, i), 0) })
}

// ingest loads ascending keys as ready-made tables: single puts of so many would
// take minutes.
func ingest(t *trial) error {
	scratch, err := os.MkdirTemp(t.Dir, "tables")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	const tableKeys = 1 << 20
	return t.write(meter.Loop{Limit: 1}, t.Config.Keys, t.checkNew, func(int64) error {
		var paths []string
		for first := int64(0); first < t.Config.Keys; first += tableKeys {
			paths = append(paths, filepath.Join(scratch, fmt.Sprint(len(paths), ".table")))
			if err := errors.Join(t.ctx.Err(), t.writeTable(paths[len(paths)-1], first, min(first+tableKeys, t.Config.Keys))); err != nil {
				return err
			}
		}
		return t.db().Ingest(t.ctx, paths)
	})
}

func (t *trial) writeTable(path string, first, end int64) error {
	w, err := sstable.Create(path, &sstable.WriterOptions{FilterKind: t.Config.Filter, BitsPerKey: t.Config.BitsPerKey})
	if err != nil {
		return err
	}
	for i := first; i < end; i++ {
		if err := w.Put(t.client.Key(i), nil); err != nil {
			w.Abort()
			return err
		}
	}
	return w.Close()
}
