package sizing_test

import (
	"fmt"

	"github.com/tamisdb/tamis/filter/sizing"
)

func Example() {
	b, _ := sizing.Solve(sizing.Bloom{Items: 1_000_000, Rate: 0.01})
	fmt.Println(b.Bits, "bits,", b.Probes, "probes")
	// Output: 9585059 bits, 7 probes
}
