package counting_test

import (
	"fmt"

	"github.com/tamisdb/tamis/filter/counting"
)

func Example() {
	online, _ := counting.New(counting.Options{Capacity: 10_000})
	online.Add([]byte("ada"))
	online.Delete([]byte("ada"))
	fmt.Println(online.MayContain([]byte("ada")))
	// Output: false
}
