//go:build (amd64 || arm64) && !purego

// Package prefetch asks the CPU to start loading memory that is needed soon.
package prefetch

// Line starts loading the cache line that holds *p, and does not wait for it.
//
//go:noescape
func Line(p *byte)

// Lines is Line for all of b. A search that follows then waits for memory once,
// and not at each step.
//
//go:noescape
func Lines(b []byte)
