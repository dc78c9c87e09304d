package countmin_test

import (
	"fmt"

	"github.com/tamisdb/tamis/filter/countmin"
)

func Example() {
	requests, _ := countmin.New(countmin.Options{})
	for _, path := range []string{"/", "/about", "/", "/"} {
		requests.Add([]byte(path), 1)
	}
	fmt.Println(requests.Count([]byte("/")), "of", requests.Total())
	// Output: 3 of 4
}
