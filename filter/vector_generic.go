//go:build !amd64 || purego

package filter

const useAVX2 = false

func probeBloomAVX2(*Filter, uint64) bool { panic("unreachable") }

func setBitsAVX2([]byte, []uint64, uint64, int) { panic("unreachable") }

func probeBatchAVX2(*Filter, []uint64, *bool) { panic("unreachable") }

func probeRibbonAVX2(*Filter, uint64) bool { panic("unreachable") }
