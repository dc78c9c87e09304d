package scalable_test

import (
	"fmt"
	"log"

	"github.com/tamisdb/tamis/filter/scalable"
)

func Example() {
	seen, _ := scalable.New(scalable.Options{Capacity: 2000, Rate: 0.01})
	for i := range 10_000 {
		if err := seen.Add(fmt.Appendf(nil, "page-%d", i)); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(seen.MayContain([]byte("page-7")), seen.Rate() < 0.01)
	// Output: true true
}
