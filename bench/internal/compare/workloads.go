package compare

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/tamisdb/tamis/bench/internal/dataset"
)

// A workload is one line of the comparison.
type workload struct {
	name  string
	about string
	run   func(*trial) error
	data  data
	use   use
	needs needs
}

// data says which keys and values a workload uses.
type data int

const (
	mainData data = iota
	values1K
	values16K
	grouped         // 16 keys to a prefix
	groupedFiltered // the same, with prefix filters
	wide            // so many keys that the filters exceed the CPU's caches
	ascending
	chunks   // of 4 to 128 KiB, which do not compress
	accounts // values with a counter
)

// use says what a workload does with the loaded store of its data.
type use int

const (
	loads   use = iota // builds it
	reads              // opens it
	changes            // opens a copy of it
	ignores            // starts an empty store instead
)

type needs int

const (
	withSeek   needs = 1 << iota // Pebble's second way to look up is worth a row
	withRibbon                   // so are Tamis's ribbon filters
	tamisOnly                    // the peers have no such call
	synced
	cold
	ordered
	batched
	crowded // it has crowd writers
	opening // the time of Open counts
)

const crowd = 16

// Loads come before the workloads that use their stores. The cold ones come
// last, since they empty the page cache.
var workloads = []workload{
	{"put-random", "single puts of all keys, in random order", load, mainData, loads, 0},
	{"put-sequential", "single puts in ascending order", puts(1), ascending, ignores, 0},
	{"put-batched", "random puts in batches of 1,000", batches, mainData, ignores, batched},
	{"put-parallel", "random puts, one writer for each core", puts(allCores), mainData, ignores, 0},
	{"put-synced", "synced puts, one writer", puts(1), mainData, ignores, synced},
	{"put-synced-16", "synced puts, 16 writers", puts(crowd), mainData, ignores, synced | crowded},
	{"put-1k", "random puts of 1 KiB values", load, values1K, loads, 0},
	{"put-16k", "random puts of 16 KiB values", load, values16K, loads, 0},
	{"overwrite", "puts of keys that the loaded store has", overwrite, mainData, changes, 0},
	{"insert-if-absent", "insert-if-absent of new keys into the loaded store", insertIfAbsent, mainData, changes, withSeek},

	{"miss", "lookups of absent keys", misses(1), mainData, reads, withSeek | withRibbon},
	{"miss-parallel", "the same, one reader for each core", misses(allCores), mainData, reads, withSeek | withRibbon},
	{"hit", "uniform lookups of present keys", hits(1), mainData, reads, withSeek},
	{"hit-parallel", "the same, one reader for each core", hits(allCores), mainData, reads, withSeek},
	{"hit-cached", "lookups among 1,000 keys, whose blocks stay in the cache", cachedHits, mainData, reads, withSeek},
	{"hit-1k", "uniform lookups of 1 KiB values", hits(1), values1K, reads, withSeek},
	{"hit-16k", "uniform lookups of 16 KiB values", hits(1), values16K, reads, withSeek},
	{"scan-short", "a new iterator, a seek and 50 entries", shortScans, mainData, reads, ordered},
	{"scan-full", "all entries, forwards; an operation is an entry", fullScans(false), mainData, reads, ordered},
	{"scan-reverse", "all entries, backwards", fullScans(true), mainData, reads, ordered},
	{"open", "open the loaded store and find one key", open, mainData, reads, opening},

	{"ycsb-a", "50% reads, 50% updates, Zipf", ycsb(mix{updates: 50}), mainData, changes, 0},
	{"ycsb-b", "95% reads, 5% updates, Zipf", ycsb(mix{updates: 5}), mainData, changes, 0},
	{"ycsb-c", "reads only, Zipf", ycsb(mix{}), mainData, reads, withSeek},
	{"ycsb-d", "95% reads of recent keys, 5% inserts", ycsb(mix{inserts: 5, latest: true}), mainData, changes, 0},
	{"ycsb-e", "95% scans of 1 to 100 entries, 5% inserts", ycsb(mix{inserts: 5, scans: true}), mainData, changes, ordered},
	{"ycsb-f", "50% reads, 50% read-modify-writes, Zipf", ycsb(mix{updates: 50, readFirst: true}), mainData, changes, 0},
	{"read-while-writing", "uniform hits beside a writer of single puts at full speed", hitsBesideWriter(1), mainData, changes, 0},
	{"read-under-flood", "the same beside a writer of batches, who outruns compaction", hitsBesideWriter(batchKeys), mainData, changes, batched},

	{"content-store", "put chunks of 4 to 128 KiB, ask for each, delete three quarters", contentStore, chunks, ignores, 0},

	{"txn-spread", "transactions that read and update two keys, one client", transactions(0), accounts, ignores, 0},
	{"txn-spread-16", "the same, 16 clients", transactions(0), accounts, ignores, crowded},
	{"txn-spread-synced", "synced, one client", transactions(0), accounts, ignores, synced},
	{"txn-spread-synced-16", "synced, 16 clients", transactions(0), accounts, ignores, synced | crowded},
	{"txn-hot", "the same transactions among 10 keys, one client", transactions(hotKeys), accounts, ignores, 0},
	{"txn-hot-16", "the same, 16 clients", transactions(hotKeys), accounts, ignores, crowded},
	{"txn-hot-synced", "synced, one client", transactions(hotKeys), accounts, ignores, synced},
	{"txn-hot-synced-16", "synced, 16 clients", transactions(hotKeys), accounts, ignores, synced | crowded},

	{"prefix-load-plain", "keys in groups of 16 with a common prefix", load, grouped, loads, tamisOnly},
	{"prefix-load", "the same, with prefix filters", load, groupedFiltered, loads, tamisOnly},
	{"prefix-miss-plain", "scans for an absent prefix, without prefix filters", prefixMisses, grouped, reads, tamisOnly},
	{"prefix-miss", "the same, with prefix filters", prefixMisses, groupedFiltered, reads, tamisOnly},
	{"wide-ingest", "Ingest of keys whose filters are twice the CPU's cache", ingest, wide, loads, tamisOnly},
	{"wide-has", "misses in that store, by a loop of Has", missesInBatches(hasLoop), wide, reads, tamisOnly},
	{"wide-hasmany", "the same by HasMany", missesInBatches(hasMany), wide, reads, tamisOnly},
	{"wide-multiget", "the same by MultiGet", missesInBatches(multiGet), wide, reads, tamisOnly},
	{"cold-hit", "uniform hits with the page cache kept out", hits(1), mainData, reads, cold},
	{"cold-multiget", "the same by MultiGet", multiGetHits, mainData, reads, cold | tamisOnly},
}

// Workloads returns a line on each workload.
func Workloads() string {
	var b strings.Builder
	for _, w := range workloads {
		fmt.Fprintf(&b, "  %-21s %s\n", w.name, w.about)
	}
	return b.String()
}

// selectWorkloads returns those that match any of the patterns, such as "ycsb-*".
func selectWorkloads(patterns []string) ([]workload, error) {
	matches := func(pattern string, w workload) bool {
		ok, _ := path.Match(pattern, w.name) // a bad pattern matches nothing, and is reported so
		return ok
	}
	for _, pattern := range patterns {
		if !slices.ContainsFunc(workloads, func(w workload) bool { return matches(pattern, w) }) {
			return nil, fmt.Errorf("no workload matches %q; \"tamis-bench compare --help\" lists them", pattern)
		}
	}
	return slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool {
		return !slices.ContainsFunc(patterns, func(pattern string) bool { return matches(pattern, w) })
	}), nil
}

func (w workload) loader() workload {
	return workloads[slices.IndexFunc(workloads, func(l workload) bool { return l.use == loads && l.data == w.data })]
}

func (w workload) has(n needs) bool { return w.needs&n != 0 }

func (d data) order() dataset.Order {
	switch d {
	case grouped, groupedFiltered:
		return dataset.Grouped
	case wide, ascending:
		return dataset.Ascending
	}
	return dataset.Random
}

// group says which table a workload is in.
type group int

const (
	writeGroup group = iota
	readGroup
	mixedGroup
	contentGroup
	transactionGroup
	tamisGroup
)

func (w workload) group() group {
	switch {
	case w.has(tamisOnly):
		return tamisGroup
	case w.data == chunks:
		return contentGroup
	case w.data == accounts:
		return transactionGroup
	case strings.HasPrefix(w.name, "ycsb-") || strings.HasPrefix(w.name, "read-"):
		return mixedGroup
	case w.use == reads:
		return readGroup
	}
	return writeGroup
}
