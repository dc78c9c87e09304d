package readamp

import (
	"fmt"

	"github.com/tamisdb/tamis/bench/internal/dataset"
	"github.com/tamisdb/tamis/bench/internal/driver"
	"github.com/tamisdb/tamis/internal/cli/term"
)

// The smallest cache and memtable with which every engine still works.
const (
	MinCacheBytes    = 128 << 10
	MinMemtableBytes = 64 << 10
)

// dataOverMemory is how many times the data should exceed the memory that can
// hide its reads.
const dataOverMemory = 5

// smallTablesNote goes with every result whose memory was sized to the data.
const smallTablesNote = "Small memtables make small tables, whose ribbon and fuse filters let more pass than those of a large store."

// blockMemory is the memory in which an engine can keep data blocks. Pebble uses
// its memtables' share for them while nothing is written.
func blockMemory(s driver.Settings) int64 { return s.CacheBytes + driver.Memtables*s.MemtableBytes }

// dataBytes returns the size of the keys and values, and of the longest pair.
func (o Options) dataBytes() (total, longest int64) {
	total, longest = o.Keys*dataset.KeyBytes, dataset.KeyBytes
	if o.Listed != nil {
		total, longest = o.Listed.KeyBytes()
	}
	return total + o.Keys*int64(o.ValueBytes), longest + int64(o.ValueBytes)
}

// fitMemory halves the cache and the memtables, as far as the options allow,
// until they are small beside the data. It reports whether it changed them.
func (o *Options) fitMemory() bool {
	total, longest := o.dataBytes()
	// Badger refuses a write of more than about a seventh of a memtable.
	leastMemtable := max(MinMemtableBytes, 8*longest)
	given := o.Settings
	for o.FitCache && dataOverMemory*blockMemory(o.Settings) > total {
		before := o.Settings
		if o.CacheBytes/2 >= MinCacheBytes {
			o.CacheBytes /= 2
		}
		if o.FitMemtable && o.MemtableBytes/2 >= leastMemtable {
			o.MemtableBytes /= 2
		}
		if o.Settings == before {
			break
		}
	}
	return o.Settings != given
}

// memoryText describes the cache and the memtables.
func memoryText(s driver.Settings) string {
	return fmt.Sprintf("%s cache, %s memtables", term.Bytes(s.CacheBytes), term.Bytes(s.MemtableBytes))
}

// hiddenReads returns a sentence if half of the store or more fits in memory, so
// that its reads say little. Otherwise it returns nothing.
func (o Options) hiddenReads() string {
	total, _ := o.dataBytes()
	if total > 2*blockMemory(o.Settings) {
		return ""
	}
	fitted := o
	fitted.FitCache, fitted.FitMemtable = true, true
	fitted.fitMemory()
	if need := 2 * blockMemory(fitted.Settings); total <= need {
		// A round number, and clear of the limit.
		keys := (need/max(total/o.Keys, 1)/1000 + 2) * 1000
		return fmt.Sprintf("There are too few keys to measure reads: a store of %s fits largely or wholly in even the smallest cache. "+
			"Store at least %s, or raise --value-size.", term.Plural(o.Keys, "key"), term.Plural(keys, "key"))
	}
	return "Much or all of this store fits in the memory that it was given, which hides its reads. Leave out --cache and --memtable to have them sized to the data."
}
