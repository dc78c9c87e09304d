//go:build race

package engine

// The race detector makes sync.Pool drop items at random, so pools allocate.
const raceEnabled = true
