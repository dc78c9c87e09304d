package cuckoo_test

import (
	"fmt"
	"log"

	"github.com/tamisdb/tamis/filter/cuckoo"
)

func Example() {
	sessions, _ := cuckoo.New(cuckoo.Options{Capacity: 10_000, Rate: 0.001})
	if err := sessions.Add([]byte("ada")); err != nil {
		log.Fatal(err) // filter.ErrFull
	}
	fmt.Println(sessions.Delete([]byte("ada")), sessions.MayContain([]byte("ada")))
	// Output: true false
}
