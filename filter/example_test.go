package filter_test

import (
	"fmt"
	"log"

	"github.com/tamisdb/tamis/filter"
)

func Example() {
	builder, err := filter.NewBuilder(filter.Options{Kind: filter.KindRibbon, BitsPerKey: 10})
	if err != nil {
		log.Fatal(err)
	}
	for i := range 100_000 {
		builder.Add(fmt.Appendf(nil, "user-%d", i))
	}
	data, err := builder.AppendFilter(nil) // store it, or send it to a client
	if err != nil {
		log.Fatal(err)
	}

	f, err := filter.Load(data, filter.Hasher{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(f.MayContain([]byte("user-7")), f.MayContain([]byte("nobody")))
	fmt.Printf("%d kB, %.1f%% false positives\n", (f.Size()+500)/1000, 100*f.Rate())
	// Output:
	// true false
	// 125 kB, 0.1% false positives
}

func ExampleOptions_rate() {
	builder, err := filter.NewBuilder(filter.Options{Kind: filter.KindFuse, Rate: 0.001})
	if err != nil {
		log.Fatal(err)
	}
	for i := range 2000 {
		builder.Add(fmt.Appendf(nil, "user-%d", i))
	}
	f, err := builder.Build()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2f%% false positives\n", 100*f.Rate())
	// Output: 0.10% false positives
}

func ExampleFilter_AppendShrunk() {
	var builder filter.Builder
	for i := range 100_000 {
		builder.Add(fmt.Appendf(nil, "user-%d", i))
	}
	data, _ := builder.AppendFilter(nil)
	full, _ := filter.Load(data, filter.Hasher{})

	data, _ = full.AppendShrunk(nil, full.Size()/2)
	half, _ := filter.Load(data, filter.Hasher{})
	fmt.Printf("%.0f%% becomes %.0f%%\n", 100*full.Rate(), 100*half.Rate())
	// Output: 1% becomes 9%
}

func ExampleKeyedHasher() {
	secret := [16]byte([]byte("use crypto/rand!"))
	builder, _ := filter.NewBuilder(filter.Options{Hasher: filter.KeyedHasher(secret)})
	builder.Add([]byte("ada"))
	data, _ := builder.AppendFilter(nil)

	_, err := filter.Load(data, filter.Hasher{})
	fmt.Println(err)
	// Output: filter: wrong hasher: it was built with keyed hashing; give its secret
}
