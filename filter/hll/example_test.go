package hll_test

import (
	"fmt"

	"github.com/tamisdb/tamis/filter/hll"
)

func Example() {
	visitors, _ := hll.New(hll.Options{})
	for _, name := range []string{"ada", "bob", "ada", "eve"} {
		visitors.Add([]byte(name))
	}
	fmt.Println(visitors.Estimate())
	// Output: 3
}
