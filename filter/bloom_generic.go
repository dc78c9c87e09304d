//go:build !amd64 || purego

package filter

const useAVX2 = false

func probeBlockAVX2(*byte, *laneTable, uint32, uint32) bool { panic("unreachable") }
