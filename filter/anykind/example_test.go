package anykind_test

import (
	"fmt"
	"log"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/filter/anykind"
	"github.com/tamisdb/tamis/filter/classic"
)

func Example() {
	written, _ := classic.New(classic.Options{Capacity: 1000})
	written.Add([]byte("ada"))
	data, _ := written.MarshalBinary()

	f, err := anykind.Load(data, filter.Hasher{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%T %t %t\n", f, f.MayContain([]byte("ada")), f.MayContain([]byte("bob")))
	// Output: *classic.Filter true false
}
