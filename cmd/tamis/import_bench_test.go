package main

import (
	"bufio"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	pebbletable "github.com/cockroachdb/pebble/v2/sstable"

	"github.com/tamisdb/tamis/internal/cli/records"
)

var importRows = flag.Int("rows", 1_000_000, "rows for BenchmarkImport")

// BenchmarkImport loads one CSV file of unsorted rows into Tamis, with the real
// command in a process of its own, and into Pebble, by unsynced batches until
// its compactions end. Both parse the file with the same reader, and both get
// Snappy, 10 filter bits per key and 64 MiB for buffering writes.
func BenchmarkImport(b *testing.B) {
	file := filepath.Join(b.TempDir(), "rows.csv")
	check(b, writeFile(file, 0o666, func(w io.Writer) error { return writeRandomRows(w, *importRows) }))
	var tamisTime, pebbleTime time.Duration
	var peak int64
	for b.Loop() {
		dir := b.TempDir()
		start := time.Now()
		cmd := tamisProcess("import", filepath.Join(dir, "tamis"), file, "--json")
		out, err := cmd.Output()
		tamisTime += time.Since(start)
		if err != nil || !strings.Contains(string(out), fmt.Sprintf(`"keys": %d,`, *importRows)) {
			b.Fatalf("%s: %v", out, err)
		}
		peak = max(peak, peakMemory(cmd))

		start = time.Now()
		loadPebble(b, filepath.Join(dir, "pebble"), file)
		pebbleTime += time.Since(start)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(tamisTime.Seconds()/float64(b.N), "tamis-s")
	b.ReportMetric(pebbleTime.Seconds()/float64(b.N), "pebble-s")
	b.ReportMetric(pebbleTime.Seconds()/tamisTime.Seconds(), "times-faster")
	if peak > 0 {
		b.ReportMetric(float64(peak)/1e6, "tamis-peak-MB")
	}
}

// writeRandomRows follows the reference workload, in text: 16-byte keys, and
// 100-byte values whose second half repeats the first.
func writeRandomRows(out io.Writer, n int) error {
	random := rand.NewChaCha8([32]byte{1})
	w := bufio.NewWriter(out)
	fmt.Fprintln(w, "key,value")
	var raw [33]byte
	for range n {
		_, _ = random.Read(raw[:])
		text := hex.EncodeToString(raw[:])
		fmt.Fprintf(w, "%s,%s%[2]s\n", text[:16], text[16:])
	}
	return w.Flush()
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func loadPebble(b *testing.B, dir, file string) {
	opts := &pebble.Options{
		MemTableSize:       defaultSortMemory,
		CacheSize:          3 * defaultSortMemory, // Pebble charges its memtables to the cache
		FormatMajorVersion: pebble.FormatNewest,
		Logger:             quietLogger{pebble.DefaultLogger},

		CompactionConcurrencyRange: func() (int, int) { return 1, runtime.GOMAXPROCS(0) },
	}
	for i := range opts.Levels {
		opts.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
		opts.Levels[i].Compression = func() *pebbletable.CompressionProfile { return pebbletable.SnappyCompression }
	}
	db, err := pebble.Open(dir, opts)
	check(b, err)
	rows, err := records.Open(file, nil, records.Options{Values: true})
	check(b, err)
	defer rows.Close()
	batch := db.NewBatch()
	for rec, err := rows.Next(); !errors.Is(err, io.EOF); rec, err = rows.Next() {
		if err == nil {
			err = batch.Set(rec.Key, rec.Value, nil)
		}
		if err == nil && batch.Len() >= 1<<20 {
			err = batch.Commit(pebble.NoSync)
			batch.Reset()
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	check(b, batch.Commit(pebble.NoSync))
	check(b, db.Flush())
	// One compaction starts the next, so it takes two quiet looks to be sure.
	for quiet := 0; quiet < 2; time.Sleep(5 * time.Millisecond) {
		if quiet++; db.Metrics().Compact.NumInProgress > 0 {
			quiet = 0
		}
	}
	check(b, db.Close())
}
