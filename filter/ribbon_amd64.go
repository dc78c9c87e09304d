//go:build !purego

package filter

// probeRibbonAVX2 is f.probeRibbon(mix.Salted(hash, f.seed)), in half of the
// instructions. It checks eight columns at once, so only one absent key in 256
// takes a branch that the processor did not expect.
//
//go:noescape
func probeRibbonAVX2(f *Filter, hash uint64) bool
