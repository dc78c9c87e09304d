package datastore_test

import (
	"context"
	"fmt"
	"log"
	"os"

	ds "github.com/ipfs/go-datastore"

	"github.com/tamisdb/tamis/adapter/datastore"
	"github.com/tamisdb/tamis/engine"
)

func Example() {
	dir, err := os.MkdirTemp("", "blocks")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)
	blocks, err := datastore.Open(dir, &engine.Options{Durability: engine.Buffered})
	if err != nil {
		log.Panic(err)
	}
	defer blocks.Close()

	ctx := context.Background()
	fmt.Println(blocks.Put(ctx, ds.NewKey("/blocks/a"), []byte("data")))
	fmt.Println(blocks.Has(ctx, ds.NewKey("/blocks/a")))
	fmt.Println(blocks.Has(ctx, ds.NewKey("/blocks/b")))
	// Output:
	// <nil>
	// true <nil>
	// false <nil>
}
