package engine

import (
	"sync/atomic"

	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// readCounters is one processor's stripe of the counts that reads keep.
type readCounters struct {
	levels                 [tree.Levels]levelCounters
	iterators              atomic.Int64
	skipped                atomic.Int64
	valueReads, valueBytes atomic.Int64
	_                      [96]byte // keeps the next stripe off these cache lines
}

type levelCounters struct {
	rejections, passes, falsePositives, remembered atomic.Int64
	prefixRejections, rangeRejections              atomic.Int64
	reads, bytesRead, cacheHits, cacheMisses       atomic.Int64
}

// spend moves cost into the counters.
func (c *levelCounters) spend(cost *table.Cost) {
	if cost.CacheHits > 0 {
		c.cacheHits.Add(cost.CacheHits)
	}
	if cost.Reads > 0 || cost.CacheMisses > 0 {
		c.cacheMisses.Add(cost.CacheMisses)
		c.reads.Add(cost.Reads)
		c.bytesRead.Add(cost.BytesRead)
	}
	*cost = table.Cost{}
}

// totals are what the write path and background work share without a lock.
type totals struct {
	userBytes, logBytes, flushBytes, compactionBytes atomic.Int64
	flushes, compactions, backgroundErrors           atomic.Int64
	conflicts                                        atomic.Int64
	stalls, stallTime                                atomic.Int64

	memtableBytes atomic.Int64 // with those that only iterators keep alive
	delayPerByte  atomic.Int64
	lastFull      atomic.Int64 // when a memtable last filled, since processStart
	granted       atomic.Int64 // the writers' last allowance: see findSpace
	tidied        atomic.Bool
}
