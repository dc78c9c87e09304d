package classic_test

import (
	"fmt"

	"github.com/tamisdb/tamis/filter/classic"
)

func Example() {
	seen, _ := classic.New(classic.Options{Capacity: 1_000_000, Rate: 0.01})
	seen.Add([]byte("ada"))
	fmt.Println(seen.MayContain([]byte("ada")), seen.MayContain([]byte("bob")), seen.Size())
	// Output: true false 1199120
}
