//go:build !purego

package filter

import "golang.org/x/sys/cpu"

var useAVX2 = cpu.X86.HasAVX2

// probeBlockAVX2 is probeBlock for eight lanes at a time. It reads 64 bytes at
// block. BenchmarkProbeBlock compares the two.
//
//go:noescape
func probeBlockAVX2(block *byte, t *laneTable, x, bits uint32) bool
