package engine

import (
	"time"

	"github.com/tamisdb/tamis/internal/store/budget"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// Stats is the shape of a store now, and counts since it was opened.
type Stats struct {
	Tables            int64 `json:"tables"`
	TableBytes        int64 `json:"table_bytes"`
	TableEntries      int64 `json:"table_entries"`       // with tombstones and old versions
	FilterBytes       int64 `json:"filter_bytes"`        // whole-key filters, in tables
	PrefixFilterBytes int64 `json:"prefix_filter_bytes"` // in tables
	RangeFilterBytes  int64 `json:"range_filter_bytes"`  // in tables
	FilterMemoryBytes int64 `json:"filter_memory_bytes"` // all sorts, in memory
	MemtableBytes     int64 `json:"memtable_bytes"`      // reserved, however full they are
	RangeTombstones   int64 `json:"range_tombstones"`    // flushed, and not yet absorbed by every table

	ValueFiles        int64 `json:"value_files"`         // those that tables refer to
	ValueBytes        int64 `json:"value_bytes"`         // their size
	ValueGarbageBytes int64 `json:"value_garbage_bytes"` // the part of it that no table refers to
	ValueReads        int64 `json:"value_reads"`         // by lookups and iterators
	ValueBytesRead    int64 `json:"value_bytes_read"`

	// ExpectedReadsPerMiss is what the filters predict, with no block cached, for
	// absent keys that lie among the present ones. FloorReadsPerMiss is the least
	// that any filters of the same memory could give for this tree.
	ExpectedReadsPerMiss float64 `json:"expected_reads_per_miss"`
	FloorReadsPerMiss    float64 `json:"floor_reads_per_miss"`

	// These are the sums of the fields of LevelStats.
	Probes           int64 `json:"probes"`
	Rejections       int64 `json:"rejections"`
	FalsePositives   int64 `json:"false_positives"`
	RememberedMisses int64 `json:"remembered_misses"`
	PrefixRejections int64 `json:"prefix_rejections"`
	RangeRejections  int64 `json:"range_rejections"`
	Reads            int64 `json:"reads"`
	BytesRead        int64 `json:"bytes_read"`

	CacheHits      int64 `json:"cache_hits"` // of data and index blocks
	CacheMisses    int64 `json:"cache_misses"`
	CacheBytes     int64 `json:"cache_bytes"`     // in use
	OpenFiles      int64 `json:"open_files"`      // tables and value files open for reading
	SkippedEntries int64 `json:"skipped_entries"` // dead keys that iterators stepped over, one by one

	UserBytes           int64 `json:"user_bytes"`       // keys and values written
	LogBytes            int64 `json:"log_bytes"`        // written to logs, large values included
	FlushBytes          int64 `json:"flush_bytes"`      // written by flushes
	CompactionBytes     int64 `json:"compaction_bytes"` // written by compactions
	CompactionBytesRead int64 `json:"compaction_bytes_read"`
	Flushes             int64 `json:"flushes"`
	Compactions         int64 `json:"compactions"`
	// WriteAmplification is log, flush and compaction bytes over UserBytes.
	WriteAmplification float64       `json:"write_amplification"`
	Stalls             int64         `json:"stalls"` // times that a writer waited for background work
	StallTime          time.Duration `json:"stall_time_ns"`
	BackgroundErrors   int64         `json:"background_errors"` // Options.Logger gets each

	OpenIterators    int64 `json:"open_iterators"`
	OpenSnapshots    int64 `json:"open_snapshots"`
	OpenTransactions int64 `json:"open_transactions"` // each keeps what a snapshot does
	Conflicts        int64 `json:"conflicts"`         // commits that failed with ErrConflict, retried or not
	// IteratorPinnedBytes are replaced files and memtables that are still in use.
	IteratorPinnedBytes int64 `json:"iterator_pinned_bytes"`
	// SnapshotPinnedBytes estimates the bytes that compaction kept for snapshots.
	SnapshotPinnedBytes int64 `json:"snapshot_pinned_bytes"`

	// Levels has seven entries. Level 0 holds runs of up to a memtable, each next
	// level runs four times larger, and level 6 the oldest run.
	Levels []LevelStats `json:"levels"`
}

// LevelStats describes the runs of one level.
type LevelStats struct {
	Level                int     `json:"level"`
	Runs                 int64   `json:"runs"`
	Tables               int64   `json:"tables"`
	TableBytes           int64   `json:"table_bytes"`
	TableEntries         int64   `json:"table_entries"`
	Tombstones           int64   `json:"tombstones"`
	FilterBytes          int64   `json:"filter_bytes"`
	FilterMemoryBytes    int64   `json:"filter_memory_bytes"`
	ExpectedReadsPerMiss float64 `json:"expected_reads_per_miss"`

	Probes           int64 `json:"probes"`            // lookups whose key a table spanned
	Rejections       int64 `json:"rejections"`        // probes that a filter stopped
	FalsePositives   int64 `json:"false_positives"`   // probes that a filter passed in vain
	RememberedMisses int64 `json:"remembered_misses"` // false positives that were known, and cost no read
	PrefixRejections int64 `json:"prefix_rejections"` // tables that iterators skipped
	RangeRejections  int64 `json:"range_rejections"`  // seeks that a range filter stopped
	// Reads and BytesRead count reads of table files by lookups and iterators.
	// An iterator reports when it reaches an end, and when it is closed.
	Reads     int64 `json:"reads"`
	BytesRead int64 `json:"bytes_read"`
}

// Stats returns the statistics, without I/O. A closed store has only its counts.
func (db *DB) Stats() Stats {
	t := &db.totals
	s := Stats{
		Levels:    make([]LevelStats, tree.Levels),
		UserBytes: t.userBytes.Load(), LogBytes: t.logBytes.Load(), FlushBytes: t.flushBytes.Load() + db.files.LayerBytes.Load(),
		CompactionBytes: t.compactionBytes.Load(), CompactionBytesRead: db.compactor.BytesRead.Load(),
		Flushes: t.flushes.Load(), Compactions: t.compactions.Load(), BackgroundErrors: t.backgroundErrors.Load(),
		Conflicts: t.conflicts.Load(), Stalls: t.stalls.Load(), StallTime: time.Duration(t.stallTime.Load()),
	}
	if s.UserBytes > 0 {
		s.WriteAmplification = float64(s.LogBytes+s.FlushBytes+s.CompactionBytes) / float64(s.UserBytes)
	}
	db.addReadCounts(&s)
	if l, err := db.lease(); err == nil {
		defer l.release()
		s.addShape(l.tree)
		db.addPinned(&s, l.view)
		s.CacheBytes, s.OpenFiles = db.files.Cache.Size(), int64(db.files.Pool.Len())
	}
	for i := range s.Levels {
		level := &s.Levels[i]
		level.Level = i
		s.Tables += level.Tables
		s.TableBytes += level.TableBytes
		s.TableEntries += level.TableEntries
		s.FilterBytes += level.FilterBytes
		s.FilterMemoryBytes += level.FilterMemoryBytes
		s.ExpectedReadsPerMiss += level.ExpectedReadsPerMiss
		s.Probes += level.Probes
		s.Rejections += level.Rejections
		s.FalsePositives += level.FalsePositives
		s.RememberedMisses += level.RememberedMisses
		s.PrefixRejections += level.PrefixRejections
		s.RangeRejections += level.RangeRejections
		s.Reads += level.Reads
		s.BytesRead += level.BytesRead
	}
	return s
}

func (db *DB) addReadCounts(s *Stats) {
	for i := range db.counters {
		stripe := &db.counters[i]
		s.OpenIterators += stripe.iterators.Load()
		s.SkippedEntries += stripe.skipped.Load()
		s.ValueReads += stripe.valueReads.Load()
		s.ValueBytesRead += stripe.valueBytes.Load()
		for j := range stripe.levels {
			c, level := &stripe.levels[j], &s.Levels[j]
			rejections := c.rejections.Load()
			level.Rejections += rejections
			level.Probes += rejections + c.passes.Load()
			level.FalsePositives += c.falsePositives.Load()
			level.RememberedMisses += c.remembered.Load()
			level.PrefixRejections += c.prefixRejections.Load()
			level.RangeRejections += c.rangeRejections.Load()
			level.Reads += c.reads.Load()
			level.BytesRead += c.bytesRead.Load()
			s.CacheHits += c.cacheHits.Load()
			s.CacheMisses += c.cacheMisses.Load()
		}
	}
}

func (s *Stats) addShape(t *tree.Tree) {
	items, seen := t.Items().Flatten(), map[*tree.File]bool{}
	var next int
	var filterBytes int64
	for _, run := range t.Runs {
		level := &s.Levels[run.Level]
		level.Runs++
		for _, table := range run.Tables {
			level.ExpectedReadsPerMiss += items[next].Share * table.Filters.Rate()
			if next++; seen[table.File] { // the other side of a cut
				continue
			}
			seen[table.File] = true
			level.Tables++
			level.TableBytes += table.Size
			level.TableEntries += table.Entries
			level.Tombstones += table.Tombstones
			level.FilterBytes += table.KeyFilterBytes
			level.FilterMemoryBytes += table.Filters.Size()
			s.PrefixFilterBytes += table.PrefixFilterBytes
			s.RangeFilterBytes += table.RangeFilterBytes
			filterBytes += table.Filters.Sizes().KeyFilterBytes
		}
	}
	for _, use := range t.Values {
		s.ValueFiles, s.ValueBytes, s.ValueGarbageBytes = s.ValueFiles+1, s.ValueBytes+use.File.Size(), s.ValueGarbageBytes+use.Garbage()
	}
	s.RangeTombstones, s.FloorReadsPerMiss = int64(t.Deletions()), budget.Floor(items, 8*float64(filterBytes))
}

func (db *DB) addPinned(s *Stats, v *view) {
	list, oldest := &db.snapshots, v.tree.FlushedSeq
	list.mu.Lock()
	if s.OpenSnapshots, s.OpenTransactions = list.count, list.transactions; list.oldest != nil && !db.opts.Follow {
		oldest = min(oldest, list.oldest.seq)
	}
	list.mu.Unlock()

	liveBytes := s.ValueBytes
	for _, level := range s.Levels {
		liveBytes += level.TableBytes
	}
	for _, m := range v.memtables {
		s.MemtableBytes += int64(len(m.arena))
	}
	if s.OpenIterators > 0 {
		s.IteratorPinnedBytes = max(0, db.files.OpenBytes.Load()-liveBytes+db.totals.memtableBytes.Load()-s.MemtableBytes)
	}
	if oldest < v.tree.FlushedSeq {
		for _, t := range v.tree.Tables() {
			s.SnapshotPinnedBytes += int64(pinnedShare(v.tree, t, oldest) * t.LiveShare() * float64(t.Size+t.ValueBytes()))
		}
	}
}

// pinnedShare estimates how much of a table only snapshots from oldest on can see.
func pinnedShare(all *tree.Tree, t *tree.Table, oldest uint64) float64 {
	const sampled = 16 // range tombstones, of each layer
	var share float64
	if t.MaxSeq > oldest {
		share = float64(t.ShadowedBytes) / float64(max(t.RawBytes, 1))
	}
	for _, layer := range all.Layers {
		var seen, covered float64
		for tombstone := range (rangedel.Stack{layer.Map()}).Within(t.Span) {
			if tombstone.Seq > max(oldest, t.Oldest()) {
				covered += t.Span.Share(tombstone.Span)
			}
			if seen++; seen == sampled {
				break
			}
		}
		count, _ := layer.Count(t.Span)
		share += covered * float64(count) / max(seen, 1)
	}
	return min(share, 1)
}
