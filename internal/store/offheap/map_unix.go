//go:build unix && !race

package offheap

import (
	"fmt"

	"golang.org/x/sys/unix"
)

const canMap, poison = true, false

func mapMemory(n int) ([]byte, error) {
	b, err := unix.Mmap(-1, 0, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, fmt.Errorf("allocating %d bytes of memory: %w", n, err)
	}
	return b, nil
}

// Munmap fails only for a slice that Mmap did not return.
func unmapMemory(b []byte) { _ = unix.Munmap(b) }
