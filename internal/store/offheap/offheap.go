// Package offheap allocates the store's large, long-lived buffers outside the
// Go heap. The collector lets the heap grow to twice its live size, so a cache,
// memtables and filters kept there would cost twice their budget.
package offheap

import "unsafe"

// Below this size a mapping wastes too much of its last page.
const minMapped = 32 << 10

const lineBytes = 64

// Alloc returns n zero bytes that start on a cache line. Pass the same slice
// to Free, and do not touch it afterwards.
func Alloc(n int) ([]byte, error) {
	if n >= minMapped && canMap {
		return mapMemory(n)
	}
	b := make([]byte, n+lineBytes)
	skip := int(-uintptr(unsafe.Pointer(&b[0])) % lineBytes)
	return b[skip : skip+n : skip+n], nil
}

// Free releases what Alloc returned.
func Free(b []byte) {
	if len(b) >= minMapped && canMap {
		unmapMemory(b)
	} else if poison {
		clear(b)
	}
}
