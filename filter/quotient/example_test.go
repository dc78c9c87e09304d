package quotient_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/tamisdb/tamis/filter/quotient"
)

func Example() {
	opts := quotient.Options{Capacity: 1000, MaxCapacity: 1_000_000}
	east, _ := quotient.New(opts)
	west, _ := quotient.New(opts)
	if err := errors.Join(east.Add([]byte("ada")), west.Add([]byte("bob")), east.Merge(west)); err != nil {
		log.Fatal(err)
	}
	east.Delete([]byte("ada"))
	fmt.Println(east.MayContain([]byte("ada")), east.MayContain([]byte("bob")))
	// Output: false true
}
