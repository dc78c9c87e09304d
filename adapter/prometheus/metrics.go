package prometheus

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/tamisdb/tamis/engine"
)

type source interface {
	*engine.Stats | *engine.LevelStats
}

type metric[S source] struct {
	kind       prometheus.ValueType
	name, help string
	value      func(S) float64
}

const (
	counter = prometheus.CounterValue
	gauge   = prometheus.GaugeValue
)

// Sums over levels and ratios of counters are left to queries, which can take
// them over any window.
var storeMetrics = []metric[*engine.Stats]{
	{gauge, "prefix_filter_bytes", "Size of the prefix filters in tables.",
		func(s *engine.Stats) float64 { return float64(s.PrefixFilterBytes) }},
	{gauge, "range_filter_bytes", "Size of the range filters in tables.",
		func(s *engine.Stats) float64 { return float64(s.RangeFilterBytes) }},
	{gauge, "memtable_bytes", "Memory reserved for memtables.",
		func(s *engine.Stats) float64 { return float64(s.MemtableBytes) }},
	{gauge, "range_tombstones", "Flushed range deletions that some table has yet to absorb.",
		func(s *engine.Stats) float64 { return float64(s.RangeTombstones) }},
	{gauge, "floor_reads_per_miss", "Fewest reads for an absent key that any filters of the same memory could give.",
		func(s *engine.Stats) float64 { return s.FloorReadsPerMiss }},

	{gauge, "value_files", "Files of large values that tables refer to.",
		func(s *engine.Stats) float64 { return float64(s.ValueFiles) }},
	{gauge, "value_bytes", "Size of the value files.",
		func(s *engine.Stats) float64 { return float64(s.ValueBytes) }},
	{gauge, "value_garbage_bytes", "Bytes of value files that no table refers to.",
		func(s *engine.Stats) float64 { return float64(s.ValueGarbageBytes) }},
	{counter, "value_reads_total", "Reads of large values by lookups and iterators.",
		func(s *engine.Stats) float64 { return float64(s.ValueReads) }},
	{counter, "value_read_bytes_total", "Bytes of large values read by lookups and iterators.",
		func(s *engine.Stats) float64 { return float64(s.ValueBytesRead) }},

	{counter, "cache_hits_total", "Data and index blocks found in the cache.",
		func(s *engine.Stats) float64 { return float64(s.CacheHits) }},
	{counter, "cache_misses_total", "Data and index blocks not found in the cache.",
		func(s *engine.Stats) float64 { return float64(s.CacheMisses) }},
	{gauge, "cache_bytes", "Memory that cached blocks take.",
		func(s *engine.Stats) float64 { return float64(s.CacheBytes) }},
	{gauge, "open_files", "Tables and value files open for reading.",
		func(s *engine.Stats) float64 { return float64(s.OpenFiles) }},
	{counter, "skipped_entries_total", "Dead keys that iterators stepped over.",
		func(s *engine.Stats) float64 { return float64(s.SkippedEntries) }},

	{counter, "user_written_bytes_total", "Bytes of keys and values written by the application.",
		func(s *engine.Stats) float64 { return float64(s.UserBytes) }},
	{counter, "log_written_bytes_total", "Bytes written to the log.",
		func(s *engine.Stats) float64 { return float64(s.LogBytes) }},
	{counter, "flush_written_bytes_total", "Bytes of tables written by flushes.",
		func(s *engine.Stats) float64 { return float64(s.FlushBytes) }},
	{counter, "compaction_written_bytes_total", "Bytes of tables written by compactions.",
		func(s *engine.Stats) float64 { return float64(s.CompactionBytes) }},
	{counter, "compaction_read_bytes_total", "Bytes of tables read by compactions.",
		func(s *engine.Stats) float64 { return float64(s.CompactionBytesRead) }},
	{counter, "flushes_total", "Memtables written to tables.",
		func(s *engine.Stats) float64 { return float64(s.Flushes) }},
	{counter, "compactions_total", "Compactions completed.",
		func(s *engine.Stats) float64 { return float64(s.Compactions) }},
	{counter, "stalls_total", "Times that writes waited for a flush or for compaction.",
		func(s *engine.Stats) float64 { return float64(s.Stalls) }},
	{counter, "stall_seconds_total", "Time that writes waited for a flush or for compaction.",
		func(s *engine.Stats) float64 { return s.StallTime.Seconds() }},
	{counter, "background_errors_total", "Failed flushes, compactions, log writes and file removals.",
		func(s *engine.Stats) float64 { return float64(s.BackgroundErrors) }},

	{gauge, "open_iterators", "Iterators not yet closed.",
		func(s *engine.Stats) float64 { return float64(s.OpenIterators) }},
	{gauge, "open_snapshots", "Snapshots not yet closed.",
		func(s *engine.Stats) float64 { return float64(s.OpenSnapshots) }},
	{gauge, "open_transactions", "Transactions not yet committed or rolled back.",
		func(s *engine.Stats) float64 { return float64(s.OpenTransactions) }},
	{counter, "transaction_conflicts_total", "Commits that failed with a conflict.",
		func(s *engine.Stats) float64 { return float64(s.Conflicts) }},
	{gauge, "iterator_pinned_bytes", "Size of the replaced tables and memtables that iterators keep alive.",
		func(s *engine.Stats) float64 { return float64(s.IteratorPinnedBytes) }},
	{gauge, "snapshot_pinned_bytes", "Estimated table bytes that compaction keeps for snapshots.",
		func(s *engine.Stats) float64 { return float64(s.SnapshotPinnedBytes) }},
}

var levelMetrics = []metric[*engine.LevelStats]{
	{gauge, "runs", "Sorted runs.",
		func(s *engine.LevelStats) float64 { return float64(s.Runs) }},
	{gauge, "tables", "Table files.",
		func(s *engine.LevelStats) float64 { return float64(s.Tables) }},
	{gauge, "table_bytes", "Size of the table files.",
		func(s *engine.LevelStats) float64 { return float64(s.TableBytes) }},
	{gauge, "table_entries", "Entries in tables, with tombstones and old versions.",
		func(s *engine.LevelStats) float64 { return float64(s.TableEntries) }},
	{gauge, "table_tombstones", "Tombstones in tables.",
		func(s *engine.LevelStats) float64 { return float64(s.Tombstones) }},
	{gauge, "filter_bytes", "Size of the whole-key filters in tables.",
		func(s *engine.LevelStats) float64 { return float64(s.FilterBytes) }},
	{gauge, "filter_memory_bytes", "Memory that filters of all sorts take.",
		func(s *engine.LevelStats) float64 { return float64(s.FilterMemoryBytes) }},
	{gauge, "expected_reads_per_miss", "Reads for an absent key that the filters predict, with no block cached.",
		func(s *engine.LevelStats) float64 { return s.ExpectedReadsPerMiss }},

	{counter, "filter_probes_total", "Times that a lookup met a table that spans its key.",
		func(s *engine.LevelStats) float64 { return float64(s.Probes) }},
	{counter, "filter_rejections_total", "Probes that a filter stopped.",
		func(s *engine.LevelStats) float64 { return float64(s.Rejections) }},
	{counter, "filter_false_positives_total", "Probes that a filter passed in vain.",
		func(s *engine.LevelStats) float64 { return float64(s.FalsePositives) }},
	{counter, "prefix_filter_rejections_total", "Tables that iterators skipped because of a prefix filter.",
		func(s *engine.LevelStats) float64 { return float64(s.PrefixRejections) }},
	{counter, "range_filter_rejections_total", "Seeks that a range filter stopped.",
		func(s *engine.LevelStats) float64 { return float64(s.RangeRejections) }},
	{counter, "filter_remembered_misses_total", "False positives that were known, and cost no read.",
		func(s *engine.LevelStats) float64 { return float64(s.RememberedMisses) }},
	{counter, "table_reads_total", "Reads of table files by lookups and iterators.",
		func(s *engine.LevelStats) float64 { return float64(s.Reads) }},
	{counter, "table_read_bytes_total", "Bytes of table files read by lookups and iterators.",
		func(s *engine.LevelStats) float64 { return float64(s.BytesRead) }},
}
