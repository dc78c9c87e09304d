package memtable_test

import (
	"fmt"
	"hash/maphash"
	"log"

	"github.com/tamisdb/tamis/memtable"
)

func Example() {
	table, seed := memtable.New(make([]byte, 1<<20)), maphash.MakeSeed()
	for i, e := range []memtable.Entry{
		{Kind: memtable.Put, Key: []byte("bob"), Value: []byte("1")},
		{Kind: memtable.Put, Key: []byte("alice"), Value: []byte("2")},
		{Kind: memtable.Delete, Key: []byte("bob")},
	} {
		e.Seq = uint64(i + 1)
		if err := table.Add(&e, maphash.Bytes(seed, e.Key)); err != nil {
			log.Fatal(err)
		}
	}
	for seq := uint64(2); seq <= 3; seq++ {
		it := table.NewIterator(nil, nil, seq)
		for e := it.SeekGE(nil); e != nil; e = it.Next() {
			fmt.Printf("after write %d: %s=%s, deleted %v\n", seq, e.Key, e.Value, e.Kind == memtable.Delete)
		}
	}
	fmt.Println("worth searching for carol:", table.MayContain(maphash.String(seed, "carol")))
	// Output:
	// after write 2: alice=2, deleted false
	// after write 2: bob=1, deleted false
	// after write 3: alice=2, deleted false
	// after write 3: bob=, deleted true
	// worth searching for carol: false
}
