package engine

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tamisdb/tamis/internal/harness/simfs"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

const chunkBytes = 16 << 10

// countCalls counts the calls of one sort on value files, and on all files.
func countCalls(fsys *simfs.FS, counted simfs.Op) (onValues, onAll *atomic.Int64) {
	onValues, onAll = new(atomic.Int64), new(atomic.Int64)
	fsys.SetHook(func(op simfs.Op, path string) error {
		if _, ext := manifest.ParseName(filepath.Base(path)); op == counted {
			if onAll.Add(1); ext == manifest.ValuesExt {
				onValues.Add(1)
			}
		}
		return nil
	})
	return onValues, onAll
}

func TestLargeValuesAreWrittenOnce(t *testing.T) {
	for _, durability := range []Durability{Synced, Written, Buffered} {
		db := openTemp(t, Options{MemtableBytes: 64 << 10, Durability: durability})
		load(t, db, randomKey, 0, 400, chunkBytes)
		must(t, db.Compact(t.Context(), nil, nil))
		if s := settle(t, db); s.WriteAmplification > 1.05 || s.Compactions == 0 || s.TableBytes > s.ValueBytes/100 {
			t.Errorf("write amplification %.2f after %d merges, and %d bytes in tables", s.WriteAmplification, s.Compactions, s.TableBytes)
		}
	}
}

func TestLargeValuesAreCompressedWhenThatPays(t *testing.T) {
	db := openTemp(t, Options{})
	text := bytes.Repeat([]byte("all work and no play "), 10_000)
	must(t, db.Put([]byte("text"), text))
	if s := settle(t, db); s.ValueBytes == 0 || s.ValueBytes > int64(len(text))/10 {
		t.Errorf("%d bytes of text take %d", len(text), s.ValueBytes)
	}
	wantValue(t, db, []byte("text"), text)
}

func TestSyncedWriteTakesOneSyncWhateverItsSize(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	_, syncs := countCalls(fsys, simfs.Sync)
	for i, sizes := range [][]int{{10}, {chunkBytes}, {10}, {10, 1 << 20, 10}, {chunkBytes}, {chunkBytes}} {
		b := db.NewBatch()
		for j, size := range sizes {
			must(t, b.Put(sequentialKey(10*i+j), valueOf(i, size)))
		}
		if must(t, b.Commit()); syncs.Swap(0) != 1 {
			t.Errorf("a batch with values of %v bytes did not take one sync", sizes)
		}
	}
}

func TestCallsThatNeedNoValueReadNone(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	keys := [][]byte{[]byte("flushed"), []byte("recent")}
	must(t, errors.Join(db.PutWithTTL(keys[0], valueOf(0, chunkBytes), time.Hour), db.Flush(), db.Put(keys[1], valueOf(1, chunkBytes))))
	snapshot, err := db.NewSnapshot()
	must(t, err)
	tx, err := db.Begin()
	must(t, err)
	reads, _ := countCalls(fsys, simfs.Read)
	for _, r := range []reader{db, snapshot, tx} {
		it, err := r.NewIterator(&IterOptions{KeysOnly: true})
		must(t, err)
		for _, key := range keys {
			has, hasErr := r.Has(key)
			size, sizeErr := r.ValueSize(key)
			_, expiresErr := r.Expires(key)
			added, addErr := db.PutIfAbsent(key, nil)
			must(t, errors.Join(hasErr, sizeErr, expiresErr, addErr))
			if !has || added || size != chunkBytes || !it.Next() || it.ValueSize() != chunkBytes || it.Value() != nil {
				t.Errorf("%T is wrong about %s", r, key)
			}
		}
		present, err := r.HasMany(keys)
		if must(t, errors.Join(err, it.Close())); slices.Contains(present, false) {
			t.Errorf("HasMany of %T = %v", r, present)
		}
	}
	withoutGet := reads.Load()
	if wantValue(t, db, keys[0], valueOf(0, chunkBytes)); withoutGet != 0 || reads.Load() != 1 {
		t.Errorf("%d reads of value files, and %d after a Get", withoutGet, reads.Load())
	}
}

func TestSpaceOfLargeValuesComesBack(t *testing.T) {
	const keys = 600
	var clock testClock
	doomed := func(i int) bool { return i%4 != 0 }
	for name, kill := range map[string]func(*DB, []byte) error{
		"deletes":       (*DB).Delete,
		"range deletes": deleteByRange,
		"overwrites":    func(db *DB, key []byte) error { return db.Put(key, nil) },
		"expiry":        func(*DB, []byte) error { clock.advance(time.Hour); return nil },
	} {
		for _, memtableBytes := range []int64{256 << 10, 16 << 20} { // in the second, nothing has been flushed
			t.Run(name, func(t *testing.T) {
				db := openTemp(t, Options{MemtableBytes: memtableBytes, Durability: Written, Clock: clock.now})
				for i := range keys {
					if name == "expiry" && doomed(i) {
						must(t, db.PutWithTTL(randomKey(i), valueOf(i, chunkBytes), time.Hour))
					} else {
						must(t, db.Put(randomKey(i), valueOf(i, chunkBytes)))
					}
				}
				must(t, db.WaitIdle(t.Context()))
				for i := range keys {
					if doomed(i) {
						must(t, kill(db, randomKey(i)))
					}
				}
				wantDiskAtRest(t, db, keys/4*chunkBytes*3/2)
				for i := 0; i < keys; i += 4 {
					wantValue(t, db, randomKey(i), valueOf(i, chunkBytes))
				}
			})
		}
	}
}

func TestSpaceOfAFewHugeValuesAmongManySmallComesBack(t *testing.T) {
	const keys, huge = 30_000, 5
	db := openTemp(t, small())
	for i := range huge {
		load(t, db, randomKey, i*keys/huge, (i+1)*keys/huge, 50)
		must(t, db.Put(randomKey(keys+i), valueOf(i, 2<<20)))
	}
	tableBytes := settle(t, db).TableBytes
	for i := 1; i < huge; i++ {
		must(t, db.Delete(randomKey(keys+i)))
	}
	wantDiskAtRest(t, db, int(tableBytes)+2<<20+300<<10)
	wantValue(t, db, randomKey(keys), valueOf(0, 2<<20))
}

func TestDamagedValueFileFailsItsKeysAlone(t *testing.T) {
	const keys, perFile = 30, 10
	for name, harm := range map[string]func(path string) error{
		"missing": os.Remove,
		"cut":     func(path string) error { return os.Truncate(path, 100) },
		"changed": func(path string) error { return os.WriteFile(path, valueOf(-1, 2*perFile*chunkBytes), 0o666) },
	} {
		db := openTemp(t, Options{})
		for i := 0; i < keys; i += perFile {
			load(t, db, sequentialKey, i, i+perFile, chunkBytes)
			must(t, db.Flush())
		}
		path := db.view.Load().tree.Values[1].File.Path
		must(t, errors.Join(db.Close(), harm(path)))
		db = openAt(t, db.files.Dir, Options{})
		// This makes every file worth collecting, which must neither fail nor hide the damage.
		for i := 0; i < keys; i += 2 {
			must(t, db.Delete(sequentialKey(i)))
		}
		must(t, db.Compact(t.Context(), nil, nil))
		for i := 1; i < keys; i += 2 {
			if i/perFile != 1 {
				wantValue(t, db, sequentialKey(i), valueOf(i, chunkBytes))
				continue
			}
			var damage *CorruptError
			if _, err := db.Get(sequentialKey(i)); !errors.As(err, &damage) || damage.File != path {
				t.Fatalf("%s: Get of key %d: %v", name, i, err)
			}
		}
		it, err := db.NewIterator(nil)
		must(t, err)
		if it.SeekGE(sequentialKey(perFile)) || it.Value() != nil || countScanned(t, db, &IterOptions{KeysOnly: true}) != keys/2 {
			t.Errorf("%s: an iterator landed on a lost value, or one for keys lost a key", name)
		}
		wantError(t, it.Close(), ErrCorrupt)

		must(t, db.DeleteRange(sequentialKey(perFile), sequentialKey(2*perFile)))
		must(t, db.Compact(t.Context(), nil, nil))
		settle(t, db)
		if _, err := os.Stat(path); !os.IsNotExist(err) {
			t.Errorf("%s: the file outlives its keys: %v", name, err)
		}
	}
}

func TestIngestedLargeValuesMoveOutOfTheirTable(t *testing.T) {
	const keys = 100
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	ingestSequential(t, db, fsys, keys, 1, chunkBytes)
	if s := settle(t, db); s.ValueBytes != keys*chunkBytes || s.TableBytes > keys*100 {
		t.Errorf("%d bytes in value files, and %d in tables", s.ValueBytes, s.TableBytes)
	}
	wantValue(t, db, sequentialKey(keys-1), valueOf(keys-1, chunkBytes))
}

func TestFailedWriteOfALargeValueLeavesItsFileSound(t *testing.T) {
	fsys := simfs.New()
	db := openAt(t, simDir, Options{fs: fsys})
	holdCompaction(db)
	load(t, db, sequentialKey, 0, 10, chunkBytes)
	fsys.SetHook(func(simfs.Op, string) error { return syscall.EIO })
	wantError(t, db.Put([]byte("lost"), valueOf(0, chunkBytes)), syscall.EIO)
	fsys.SetHook(nil)
	must(t, db.Flush())
	var stream bytes.Buffer
	must(t, db.Backup(t.Context(), &stream))
	must(t, restore(t.Context(), fsys, &stream, "/copy"))
	left := fsys.PowerCut(rand.New(rand.NewPCG(1, 1)), false)
	wantValue(t, openAt(t, "/copy", Options{fs: left}), sequentialKey(9), valueOf(9, chunkBytes))
}

func TestHasOfALargeValueReadsLittleAndExplainNamesItsFile(t *testing.T) {
	const keys = 500
	db := openTemp(t, Options{Durability: Buffered})
	load(t, db, randomKey, 0, keys, chunkBytes)
	db = reopen(t, db, Options{})
	before := settle(t, db).BytesRead
	for i := range keys {
		if has, err := db.Has(randomKey(i)); !has {
			t.Fatalf("Has of key %d is false, %v", i, err)
		}
	}
	if each := (db.Stats().BytesRead - before) / keys; each < 1 || each > 512 {
		t.Errorf("each Has read %d bytes", each)
	}
	x, err := db.Explain(randomKey(0))
	must(t, err)
	if file := db.view.Load().tree.Values[0].File; x.ValueFile != filepath.Base(file.Path) || x.BytesRead < chunkBytes {
		t.Errorf("Explain gives %q and %d bytes read; the value is in %s", x.ValueFile, x.BytesRead, file.Path)
	}
}
