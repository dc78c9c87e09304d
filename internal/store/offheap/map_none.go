//go:build !unix || race

package offheap

import "runtime"

// The race detector sees only the Go heap. There Free writes to the buffer, so
// that a use after it is reported as a race.
const canMap, poison = false, runtime.GOOS != "windows"

func mapMemory(n int) ([]byte, error) { return make([]byte, n), nil }

func unmapMemory([]byte) {}
