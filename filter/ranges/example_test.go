package ranges_test

import (
	"fmt"
	"log"

	"github.com/tamisdb/tamis/filter/ranges"
)

func Example() {
	order := func(n int) []byte { return fmt.Appendf(nil, "order/%06d", n) }

	var builder ranges.Builder
	for n := 0; n < 100_000; n += 50 {
		builder.Add(order(n)) // in ascending order
	}
	data, err := builder.AppendFilter(nil)
	if err != nil {
		log.Fatal(err)
	}

	f, err := ranges.Load(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(f.MayContainRange(order(4990), order(5010)))
	fmt.Println(f.MayContainRange(order(5010), order(5040)))
	fmt.Println(f.MayContainRange([]byte("order/2"), nil))
	// Output:
	// true
	// false
	// false
}
