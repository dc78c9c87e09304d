// Frompebble copies a Pebble v2 store into a new Tamis store. It writes Pebble's
// keys, which come sorted, straight into tables, and ingests those at once.
// Then it reads both stores again and compares them.
//
//	go run ./examples/frompebble PEBBLE-DIR TAMIS-DIR
//
// Pebble is opened read-only, so stop its application first. Stores with range
// keys or a custom Comparer are refused, as Tamis has neither. For a custom
// Merger, set it in the pebble.Options below; the merged values are copied.
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/sstable"
)

// A table's writer keeps some memory for each key, so tables are cut at either limit.
const (
	tableKeys  = 1 << 20
	tableBytes = 64 << 20
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Print("usage: frompebble PEBBLE-DIR TAMIS-DIR")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	keys, err := migrate(ctx, os.Args[1], os.Args[2], tableKeys)
	stop()
	if err != nil {
		log.Print("frompebble: ", err)
		os.Exit(2)
	}
	fmt.Println("keys copied and compared:", keys)
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

// migrate gives the new store every key or, if it stops before Ingest, none.
func migrate(ctx context.Context, from, to string, keysPerTable int64) (keys int64, err error) {
	source, err := openPebble(from)
	if err != nil {
		return 0, fmt.Errorf("open the Pebble store %s: %w", from, err)
	}
	defer source.Close()
	if err := refuseRangeKeys(source); err != nil {
		return 0, err
	}
	it, err := source.NewIter(nil)
	if err != nil {
		return 0, err
	}
	defer it.Close()

	db, err := engine.Open(to, nil)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if db.Stats().TableEntries > 0 {
		return 0, fmt.Errorf("%s holds data already; name a new directory", to)
	}

	// On the store's own file system, Ingest links the tables and copies nothing.
	staging := filepath.Join(to, "from-pebble")
	if err := os.MkdirAll(staging, 0o777); err != nil {
		return 0, err
	}
	defer os.RemoveAll(staging)
	var paths []string
	for it.First(); it.Valid(); {
		path := filepath.Join(staging, fmt.Sprintf("%d.table", len(paths)))
		if err := writeTable(ctx, path, it, keysPerTable); err != nil {
			return 0, err
		}
		paths = append(paths, path)
	}
	if err := it.Error(); err != nil {
		return 0, err
	}
	if err := db.Ingest(ctx, paths); err != nil {
		return 0, err
	}
	if keys, err = compare(ctx, it, db); err != nil {
		return 0, fmt.Errorf("%s is written, but did not pass the comparison: %w", to, err)
	}
	return keys, nil
}

func openPebble(dir string) (*pebble.DB, error) {
	// Even read-only, Open would leave a LOCK file in a directory that is not Pebble's.
	if found, err := pebble.Peek(dir, vfs.Default); err != nil {
		return nil, err
	} else if !found.Exists {
		return nil, errors.New("there is none; name Pebble's directory first")
	}
	return pebble.Open(dir, &pebble.Options{ReadOnly: true, Logger: quietLogger{pebble.DefaultLogger}})
}

// An ordinary iterator would pass over range keys in silence.
func refuseRangeKeys(source *pebble.DB) error {
	it, err := source.NewIter(&pebble.IterOptions{KeyTypes: pebble.IterKeyTypeRangesOnly})
	if err != nil {
		return err
	}
	if it.First() {
		err = fmt.Errorf("there is a range key at %.64q, and Tamis has none; remove them with RangeKeyDelete first", it.Key())
	}
	return errors.Join(err, it.Close())
}

// writeTable fills one table, and leaves it at the first key that did not fit.
func writeTable(ctx context.Context, path string, it *pebble.Iterator, maxKeys int64) error {
	w, err := sstable.Create(path, nil)
	if err != nil {
		return err
	}
	defer w.Abort()
	for ; it.Valid() && w.Len() < maxKeys && w.Size() < tableBytes; it.Next() {
		value, err := it.ValueAndErr()
		if err == nil {
			err = w.Put(it.Key(), value)
		}
		if err != nil {
			return fmt.Errorf("at key %.64q: %w", it.Key(), err)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return w.Close()
}

// compare returns the number of keys, if both stores hold the same.
func compare(ctx context.Context, it *pebble.Iterator, db *engine.DB) (keys int64, err error) {
	it.First()
	for e, err := range db.Scan(nil) {
		if err := errors.Join(err, it.Error(), ctx.Err()); err != nil {
			return 0, err
		}
		if !it.Valid() || !bytes.Equal(e.Key, it.Key()) || !bytes.Equal(e.Value, it.Value()) {
			return 0, errors.Join(fmt.Errorf("the stores differ at key %.64q", e.Key), it.Error())
		}
		keys++
		it.Next()
	}
	if it.Valid() {
		return 0, fmt.Errorf("key %.64q is missing", it.Key())
	}
	return keys, it.Error()
}
