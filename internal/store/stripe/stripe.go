// Package stripe spreads counters over processors, so that readers on
// different cores do not write to the same cache line.
package stripe

import (
	"math/bits"
	"runtime"
	_ "unsafe" // for go:linkname
)

// Count returns how many stripes to keep: a power of two.
func Count() int { return 1 << bits.Len(uint(min(runtime.GOMAXPROCS(0), 128)-1)) }

// Pick returns the stripe, out of count, of the processor that runs the caller.
// The goroutine may move at once, so stripes are still updated atomically.
//
// The runtime keeps these two functions linkable (go.dev/issue/67401). The
// portable way, a token from a sync.Pool, allocates after each collection and
// can hand two processors the same stripe.
func Pick(count int) int {
	p := procPin()
	procUnpin()
	return p & (count - 1)
}

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()
