package sstable_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/sstable"
)

// check stands for a program's own handling of errors.
func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// A miss costs no read: the filter, which is in memory, answers it.
func Example() {
	dir, err := os.MkdirTemp("", "tamis")
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "even.table")
	key := func(i int) []byte { return fmt.Appendf(nil, "%05d", i) }

	w, err := sstable.Create(path, &sstable.WriterOptions{FilterKind: filter.KindRibbon, BitsPerKey: 32})
	check(err)
	for i := 0; i < 2000; i += 2 {
		check(w.Put(key(i), []byte("even")))
	}
	check(w.Close())

	r, err := sstable.Open(path, nil)
	check(err)
	defer r.Close()
	for _, i := range []int{41, 999, 1001, 42} {
		_, found, err := r.Get(key(i))
		check(err)
		fmt.Printf("%d: found %v, reads so far %d\n", i, found, r.Reads())
	}
	// Output:
	// 41: found false, reads so far 0
	// 999: found false, reads so far 0
	// 1001: found false, reads so far 0
	// 42: found true, reads so far 1
}

func ExampleCreate() {
	dir, err := os.MkdirTemp("", "tamis")
	check(err)
	defer os.RemoveAll(dir)

	path := filepath.Join(dir, "cities.table")
	w, err := sstable.Create(path, nil)
	check(err)
	defer w.Abort()
	check(w.Put([]byte("Lyon"), []byte("France")))
	check(w.Put([]byte("Oslo"), []byte("Norway")))
	err = w.Put([]byte("Bern"), []byte("Switzerland"))
	fmt.Println("out of order:", errors.Is(err, engine.ErrInvalid))
	check(w.Close())

	db, err := engine.Open(filepath.Join(dir, "store"), nil)
	check(err)
	defer db.Close()
	check(db.Ingest(context.Background(), []string{path}))
	value, err := db.Get([]byte("Oslo"))
	check(err)
	fmt.Printf("%s\n", value)
	// Output:
	// out of order: true
	// Norway
}

func ExampleInspect() {
	dir, err := os.MkdirTemp("", "tamis")
	check(err)
	defer os.RemoveAll(dir)

	path := filepath.Join(dir, "events.table")
	w, err := sstable.Create(path, &sstable.WriterOptions{
		FilterKind: filter.KindRibbon,
		Prefix:     sstable.PrefixRule{Delimiter: "/"},
	})
	check(err)
	defer w.Abort()
	for i := range 1000 {
		check(w.Put(fmt.Appendf(nil, "day%d/%02d", i/100, i%100), nil))
	}
	check(w.Close())

	info, err := sstable.Inspect(path)
	check(err)
	fmt.Printf("%d keys from %s to %s\n", info.Keys, info.Smallest, info.Largest)
	fmt.Printf("%v filter, %d prefixes\n", info.FilterKind, info.Prefixes)
	// Output:
	// 1000 keys from day0/00 to day9/99
	// ribbon filter, 10 prefixes
}
