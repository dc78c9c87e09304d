//go:build !race

package offheap

import "golang.org/x/sys/unix"

// These buffers are read at random, so small pages would miss the TLB.
func adviseHugePages(b []byte) {
	if len(b) >= 2<<20 {
		_ = unix.Madvise(b, unix.MADV_HUGEPAGE) // only a hint
	}
}
