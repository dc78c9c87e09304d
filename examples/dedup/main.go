// Dedup copies standard input to standard output, without the lines that it has
// passed on within a time window. The store in DIR remembers them between runs.
//
//	tail -f events.log | go run ./examples/dedup -window 10m seen
//
// Lines end in LF or CRLF, and come out with LF. A byte-order mark is heeded,
// and a line may have up to 64 MiB.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"io"
	"log"
	"os"
	"time"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/examples/internal/lines"
)

func main() {
	log.SetFlags(0)
	window := flag.Duration("window", 24*time.Hour, "how long a line stays a duplicate after it was passed on")
	flag.Usage = func() {
		log.Print("usage: dedup [-window DURATION] DIR < LINES")
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() != 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(flag.Arg(0), *window, time.Now, os.Stdin, os.Stdout); err != nil {
		log.Print("dedup: ", err)
		os.Exit(2)
	}
}

func run(dir string, window time.Duration, clock func() time.Time, in io.Reader, out io.Writer) error {
	if window <= 0 {
		return errors.New("-window must be positive, such as 10m")
	}
	// Written outlasts Ctrl-C and kill, so no signal needs handling.
	db, err := engine.Open(dir, &engine.Options{Durability: engine.Written, Clock: clock})
	if err != nil {
		return err
	}
	err = lines.Read(in, func(batch [][]byte) error { return passNew(db, batch, window, out) })
	return errors.Join(err, db.Close())
}

// passNew writes the new lines first and remembers them second, so that a crash
// or a closed pipe can repeat a line but never lose one. Where a repeat is the
// worse fault, or goroutines share the work, call PutManyIfAbsent first instead.
func passNew(db *engine.DB, batch [][]byte, window time.Duration, out io.Writer) error {
	// A digest is a short key for a line of any length.
	keys := make([][]byte, len(batch))
	for i, line := range batch {
		sum := sha256.Sum256(line)
		keys[i] = sum[:]
	}
	seen, err := db.HasMany(keys)
	if err != nil {
		return err
	}
	var fresh [][]byte
	writes, inBatch := db.NewBatch(), map[string]bool{}
	for i, key := range keys {
		if seen[i] || inBatch[string(key)] {
			continue
		}
		inBatch[string(key)] = true
		fresh = append(fresh, batch[i])
		if err := writes.PutWithTTL(key, nil, window); err != nil {
			return err
		}
	}
	if err := lines.Write(out, fresh); err != nil {
		return err
	}
	return writes.Commit()
}
