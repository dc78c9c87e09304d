package engine_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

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

// exampleStore opens a temporary store in which each of keys has the value "v".
func exampleStore(opts *engine.Options, keys ...string) (db *engine.DB, remove func()) {
	dir, err := os.MkdirTemp("", "tamis")
	check(err)
	db, err = engine.Open(dir, opts)
	check(err)
	for _, key := range keys {
		check(db.Put([]byte(key), []byte("v")))
	}
	return db, func() { check(errors.Join(db.Close(), os.RemoveAll(dir))) }
}

func printKeys(db *engine.DB) {
	var keys []string
	for e, err := range db.Scan(nil) {
		check(err)
		keys = append(keys, string(e.Key))
	}
	fmt.Println(keys)
}

func Example() {
	dir, err := os.MkdirTemp("", "tamis")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)

	db, err := engine.Open(dir, nil)
	if err != nil {
		log.Panic(err)
	}
	defer db.Close()

	if err := db.Put([]byte("alice"), []byte("Lyon")); err != nil {
		log.Panic(err)
	}
	value, err := db.Get([]byte("alice"))
	fmt.Println(string(value), err)
	_, err = db.Get([]byte("bob"))
	fmt.Println(errors.Is(err, engine.ErrNotFound))
	// Output:
	// Lyon <nil>
	// true
}

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "tamis")
	check(err)
	defer os.RemoveAll(dir)

	db, err := engine.Open(dir, &engine.Options{
		CacheBytes: 8 << 20,
		Durability: engine.Buffered,
		Filter:     engine.FilterOptions{Kind: filter.KindRibbon, BitsPerKey: 12},
	})
	check(err)
	_, err = engine.Open(dir, nil)
	fmt.Println("locked:", errors.Is(err, engine.ErrLocked))
	check(db.Close())

	stored, err := engine.StoredFilterOptions(dir)
	check(err)
	fmt.Println(stored.Kind, stored.BitsPerKey)
	// Output:
	// locked: true
	// ribbon 12
}

func ExampleDB_AppendGet() {
	db, remove := exampleStore(nil, "a", "c")
	defer remove()

	var value []byte // one buffer serves every lookup
	for _, key := range []string{"a", "b", "c"} {
		var err error
		value, err = db.AppendGet(value[:0], []byte(key))
		fmt.Printf("%s %q %v\n", key, value, err)
	}
	// Output:
	// a "v" <nil>
	// b "" key not found
	// c "v" <nil>
}

func ExampleDB_HasMany() {
	db, remove := exampleStore(nil, "a", "c")
	defer remove()

	fmt.Println(db.HasMany([][]byte{[]byte("c"), []byte("b"), []byte("a")}))
	// Output: [true false true] <nil>
}

func ExampleDB_MultiGet() {
	db, remove := exampleStore(nil, "full")
	defer remove()
	check(db.Put([]byte("empty"), nil))

	values, err := db.MultiGet([][]byte{[]byte("full"), []byte("empty"), []byte("absent")})
	check(err)
	for _, value := range values {
		fmt.Printf("%q present: %v\n", value, value != nil)
	}
	// Output:
	// "v" present: true
	// "" present: true
	// "" present: false
}

func ExampleDB_PutIfAbsent() {
	db, remove := exampleStore(nil)
	defer remove()

	fmt.Println(db.PutIfAbsent([]byte("name/alice"), []byte("account 1")))
	fmt.Println(db.PutIfAbsent([]byte("name/alice"), []byte("account 2")))
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleDB_PutManyIfAbsent() {
	db, remove := exampleStore(nil, "old")
	defer remove()

	fmt.Println(db.PutManyIfAbsent([]engine.Item{
		{Key: []byte("old")},
		{Key: []byte("new"), TTL: time.Hour},
		{Key: []byte("new")},
	}))
	// Output: [false true false] <nil>
}

func ExampleDB_PutWithTTL() {
	var minutes atomic.Int64 // the store reads its clock from several goroutines
	db, remove := exampleStore(&engine.Options{Clock: func() time.Time { return time.Unix(1e9+60*minutes.Load(), 0) }})
	defer remove()

	check(db.PutWithTTL([]byte("token"), []byte("alice"), 30*time.Minute))
	minutes.Store(29)
	fmt.Println(db.Has([]byte("token")))
	minutes.Store(30)
	fmt.Println(db.Has([]byte("token")))
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleDB_DeleteRange() {
	db, remove := exampleStore(nil, "a", "b", "c", "d", "tmp/1", "tmp/2")
	defer remove()

	check(db.DeleteRange([]byte("b"), []byte("d")))
	check(db.DeletePrefix([]byte("tmp/")))
	printKeys(db)
	// Output: [a d]
}

func ExampleBatch() {
	db, remove := exampleStore(nil, "todo/7")
	defer remove()

	b := db.NewBatch()
	check(b.Delete([]byte("todo/7")))
	check(b.Put([]byte("done/7"), nil))
	printKeys(db)
	check(b.Commit())
	printKeys(db)
	// Output:
	// [todo/7]
	// [done/7]
}

func ExampleBatch_All() {
	db, remove := exampleStore(nil)
	defer remove()
	b := db.NewBatch()
	check(b.Put([]byte("a"), []byte("1")))
	check(b.Delete([]byte("b")))
	for w := range b.All() {
		switch w.Kind {
		case engine.WritePut:
			fmt.Printf("put %s=%s\n", w.Key, w.Value)
		case engine.WriteDelete:
			fmt.Printf("delete %s\n", w.Key)
		case engine.WriteDeleteRange:
			fmt.Printf("delete from %s to %s\n", w.Key, w.End)
		}
	}
	// Output:
	// put a=1
	// delete b
}

func ExampleDB_Update() {
	db, remove := exampleStore(nil, "old")
	defer remove()
	// Rename a key. If someone changes it meanwhile, the function runs again.
	check(db.Update(context.Background(), func(tx *engine.Tx) error {
		value, err := tx.Get([]byte("old"))
		if err != nil {
			return err
		}
		return errors.Join(tx.Put([]byte("new"), value), tx.Delete([]byte("old")))
	}))
	printKeys(db)
	// Output: [new]
}

func ExampleDB_Refresh() {
	dir, err := os.MkdirTemp("", "tamis")
	check(err)
	defer os.RemoveAll(dir)
	writer, err := engine.Open(dir, nil) // usually in another process
	check(err)
	defer writer.Close()

	follower, err := engine.Open(dir, &engine.Options{Follow: true})
	check(err)
	defer follower.Close()
	check(writer.Put([]byte("a"), nil))
	printKeys(follower)
	check(follower.Refresh())
	printKeys(follower)
	// Output:
	// []
	// [a]
}

func ExampleDB_Backup() {
	db, remove := exampleStore(nil, "a", "b")
	defer remove()
	var stream bytes.Buffer // or a file, or a connection
	check(db.Backup(context.Background(), &stream))

	// Restore would make a new store of it. Replace puts it into one that is open.
	other, err := engine.Open("", &engine.Options{InMemory: true})
	check(err)
	defer other.Close()
	check(other.Replace(context.Background(), &stream))
	printKeys(other)
	// Output: [a b]
}

func ExampleDB_Scan() {
	db, remove := exampleStore(nil, "user/bob", "group/staff", "user/alice")
	defer remove()

	for e, err := range db.Scan(&engine.IterOptions{Prefix: []byte("user/")}) {
		check(err)
		fmt.Printf("%s=%s\n", e.Key, e.Value)
	}
	// Output:
	// user/alice=v
	// user/bob=v
}

func ExampleIterator() {
	db, remove := exampleStore(nil, "a", "b", "c", "d")
	defer remove()

	it, err := db.NewIterator(&engine.IterOptions{Lower: []byte("b"), Upper: []byte("d")})
	check(err)
	for ok := it.Last(); ok; ok = it.Prev() {
		fmt.Printf("%s\n", it.Key())
	}
	check(it.Close()) // the error, if any, that ended the loop
	// Output:
	// c
	// b
}

func ExampleSnapshot() {
	db, remove := exampleStore(nil, "a")
	defer remove()

	snapshot, err := db.NewSnapshot()
	check(err)
	defer snapshot.Close()
	check(db.Delete([]byte("a")))
	fmt.Println(snapshot.Has([]byte("a")))
	fmt.Println(db.Has([]byte("a")))
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleDB_Checkpoint() {
	db, remove := exampleStore(nil, "before")
	defer remove()
	dir, err := os.MkdirTemp("", "backup")
	check(err)
	defer os.RemoveAll(dir)

	check(db.Checkpoint(dir))
	check(db.Put([]byte("after"), nil))

	backup, err := engine.Open(dir, &engine.Options{ReadOnly: true})
	check(err)
	defer backup.Close()
	printKeys(backup)
	// Output: [before]
}

func ExampleDB_Ingest() {
	db, remove := exampleStore(nil, "b", "c")
	defer remove()
	dir, err := os.MkdirTemp("", "staging")
	check(err)
	defer os.RemoveAll(dir)

	path := filepath.Join(dir, "1.table")
	w, err := sstable.Create(path, nil)
	check(err)
	defer w.Abort()
	check(w.Put([]byte("a"), []byte("new")))
	check(w.Delete([]byte("b")))
	check(w.Close())

	check(db.Ingest(context.Background(), []string{path}))
	printKeys(db)
	// Output: [a c]
}

func ExampleDB_Compact() {
	db, remove := exampleStore(nil, "a", "b", "c")
	defer remove()

	check(db.Flush())
	check(db.Delete([]byte("b")))
	check(db.Compact(context.Background(), nil, nil))
	fmt.Println("entries in tables:", db.Stats().TableEntries)
	// Output: entries in tables: 2
}

func ExampleDB_Explain() {
	db, remove := exampleStore(nil, "a", "b")
	defer remove()
	check(db.Flush())

	explanation, err := db.Explain([]byte("b"))
	check(err)
	for _, step := range explanation.Steps {
		fmt.Printf("memtable: %v, %s\n", step.Memtable, step.Outcome)
	}
	// Output:
	// memtable: true, rejected by filter
	// memtable: false, found
}
