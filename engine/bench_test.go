package engine_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tamisdb/tamis/engine"
)

func checkBench(b *testing.B, err error) {
	if err != nil {
		b.Helper()
		b.Fatal(err)
	}
}

func BenchmarkOpenAndClose(b *testing.B) {
	run := func(name string, opts engine.Options, fresh bool) {
		b.Run(name, func(b *testing.B) {
			root, stores := b.TempDir(), 0
			for b.Loop() {
				if fresh {
					stores++
				}
				db, err := engine.Open(filepath.Join(root, fmt.Sprint(stores)), &opts)
				checkBench(b, err)
				checkBench(b, db.Close())
			}
		})
	}
	run("memory", engine.Options{InMemory: true}, true)
	run("disk-new", engine.Options{}, true)
	run("disk-existing", engine.Options{}, false)
}

// benchData is random 16-byte keys, with values that compress to about half. Each value
// starts with its key, and repeats a slice of a random pool that the key picks.
type benchData struct {
	keys        int
	pool, value []byte
}

// benchBytes is six times the default cache.
const benchBytes = 192 << 20

func newBenchData(valueBytes int) *benchData {
	d := &benchData{keys: benchBytes / valueBytes, pool: make([]byte, 8<<20), value: make([]byte, valueBytes)}
	if testing.Short() {
		d.keys /= 100
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(d.pool) // it never fails
	return d
}

func (*benchData) key(i int) (key [16]byte) {
	random := rand.NewPCG(uint64(i), 1)
	binary.BigEndian.PutUint64(key[:], random.Uint64())
	binary.BigEndian.PutUint64(key[8:], random.Uint64())
	return key
}

func (d *benchData) load(b *testing.B, dir string, opts engine.Options) *engine.DB {
	opts.Durability = engine.Buffered
	db, err := engine.Open(dir, &opts)
	checkBench(b, err)
	half := len(d.value) / 2
	for i := range d.keys {
		key := d.key(i)
		copy(d.value[:half], d.pool[binary.BigEndian.Uint64(key[:])%uint64(len(d.pool)-half):])
		copy(d.value, key[:])
		copy(d.value[half:], d.value[:half])
		checkBench(b, db.Put(key[:], d.value))
	}
	checkBench(b, errors.Join(db.Flush(), db.WaitIdle(b.Context())))
	return db
}

func (d *benchData) check(b *testing.B, key, value []byte) {
	if len(value) != len(d.value) || string(value[:len(key)]) != string(key) {
		b.Fatalf("key %x has the wrong value", key)
	}
}

// BenchmarkBackup sets Backup against copying the closed store. Neither syncs.
func BenchmarkBackup(b *testing.B) {
	dir := b.TempDir()
	db := newBenchData(256).load(b, dir, engine.Options{})
	size := db.Stats().TableBytes
	run := func(b *testing.B, copyTo func(path string) error) {
		path := filepath.Join(b.TempDir(), "copy")
		b.SetBytes(size)
		for b.Loop() {
			checkBench(b, copyTo(path))
			b.StopTimer()
			checkBench(b, os.RemoveAll(path))
			b.StartTimer()
		}
	}
	b.Run("stream", func(b *testing.B) {
		run(b, func(path string) error {
			f, err := os.Create(path)
			if err != nil {
				return err
			}
			return errors.Join(db.Backup(b.Context(), f), f.Close())
		})
	})
	checkBench(b, db.Close())
	b.Run("cp", func(b *testing.B) {
		if _, err := exec.LookPath("cp"); err != nil {
			b.Skip(err)
		}
		run(b, func(path string) error { return exec.CommandContext(b.Context(), "cp", "-r", dir, path).Run() })
	})
}

// BenchmarkValueSize shows from which size values are better kept in value files,
// which is what the default of LargeValueBytes rests on.
func BenchmarkValueSize(b *testing.B) {
	for size := 256; size <= 16<<10; size *= 2 {
		for _, place := range []string{"inline", "files"} {
			opts := engine.Options{LargeValueBytes: -1}
			if place == "files" {
				opts.LargeValueBytes = size
			}
			b.Run(fmt.Sprintf("%d/%s", size, place), func(b *testing.B) { benchValueSize(b, newBenchData(size), opts) })
		}
	}
}

func benchValueSize(b *testing.B, d *benchData, opts engine.Options) {
	dir := filepath.Join(b.TempDir(), "db")
	var db *engine.DB
	drop := func(b *testing.B) {
		if db != nil {
			checkBench(b, errors.Join(db.Close(), os.RemoveAll(dir)))
		}
	}
	defer drop(b)
	// An operation is a whole load, settling included.
	b.Run("load", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			drop(b)
			b.StartTimer()
			db = d.load(b, dir, opts)
		}
		stats := db.Stats()
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*d.keys), "ns/put")
		b.ReportMetric(stats.WriteAmplification, "write-amp")
		b.ReportMetric(float64(stats.TableBytes+stats.ValueBytes)/float64(stats.UserBytes), "disk/data")
	})
	if db == nil { // -bench left the load out
		db = d.load(b, dir, opts)
	}
	b.Run("hit", func(b *testing.B) {
		random := rand.New(rand.NewPCG(1, 2))
		var value []byte
		for b.Loop() {
			key := d.key(random.IntN(d.keys))
			var err error
			value, err = db.AppendGet(value[:0], key[:])
			checkBench(b, err)
			d.check(b, key[:], value)
		}
	})
	// An operation is one entry.
	b.Run("scan", func(b *testing.B) {
		it, err := db.NewIterator(nil)
		checkBench(b, err)
		for b.Loop() {
			if !it.Next() && !it.First() {
				b.Fatal("the scan found nothing:", it.Err())
			}
			d.check(b, it.Key(), it.Value())
		}
		checkBench(b, it.Close())
	})
}
