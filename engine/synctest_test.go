package engine

import (
	"sync"
	"testing"
	"testing/synctest"
)

func TestStoresWorkInSynctestBubbles(t *testing.T) {
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			db := openAt(t, simDir, Options{fs: yieldingFS(), CacheBytes: 1, MemtableBytes: 64 << 10})
			var writers sync.WaitGroup
			for range 4 {
				writers.Go(func() { load(t, db, sequentialKey, 0, 20, 1) })
			}
			writers.Wait()
		})
	}
}
