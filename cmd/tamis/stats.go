package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/sstable"
)

// statsReport is the part of engine.Stats that describes the store. The rest
// counts the work of one process, and this one has done none.
type statsReport struct {
	EstimatedKeys        int64          `json:"estimated_keys"`
	Filter               filterSettings `json:"filter"`
	Tables               int64          `json:"tables"`
	TableBytes           int64          `json:"table_bytes"`
	TableEntries         int64          `json:"table_entries"`
	FilterBytes          int64          `json:"filter_bytes"`
	PrefixFilterBytes    int64          `json:"prefix_filter_bytes"`
	RangeFilterBytes     int64          `json:"range_filter_bytes"`
	FilterMemoryBytes    int64          `json:"filter_memory_bytes"`
	ValueFiles           int64          `json:"value_files"`
	ValueBytes           int64          `json:"value_bytes"`
	ValueGarbageBytes    int64          `json:"value_garbage_bytes"`
	RangeTombstones      int64          `json:"range_tombstones"`
	ExpectedReadsPerMiss float64        `json:"expected_reads_per_miss"`
	FloorReadsPerMiss    float64        `json:"floor_reads_per_miss"`
	Levels               []levelReport  `json:"levels"`
}

type levelReport struct {
	Level                int     `json:"level"`
	Runs                 int64   `json:"runs"`
	Tables               int64   `json:"tables"`
	TableBytes           int64   `json:"table_bytes"`
	TableEntries         int64   `json:"table_entries"`
	Tombstones           int64   `json:"tombstones"`
	FilterBytes          int64   `json:"filter_bytes"`
	FilterMemoryBytes    int64   `json:"filter_memory_bytes"`
	ExpectedReadsPerMiss float64 `json:"expected_reads_per_miss"`
}

// filterSettings names each setting after its flag.
type filterSettings struct {
	Kind            filter.Kind `json:"kind"`
	BitsPerKey      float64     `json:"bits_per_key"`
	MemoryBytes     int64       `json:"memory_bytes"`
	Uniform         bool        `json:"uniform"`
	Keyed           bool        `json:"keyed"`
	PrefixLength    int         `json:"prefix_length"`
	PrefixDelimiter string      `json:"prefix_delimiter"`
	RangeBitsPerKey float64     `json:"range_bits_per_key"`
}

func newStatsReport(s engine.Stats, keys int64, f engine.FilterOptions) statsReport {
	r := statsReport{
		EstimatedKeys: keys,
		Filter:        filterSettings{f.Kind, f.BitsPerKey, f.MemoryBytes, f.Uniform, f.Keyed, f.Prefix.Length, f.Prefix.Delimiter, f.RangeBitsPerKey},
		Tables:        s.Tables, TableBytes: s.TableBytes, TableEntries: s.TableEntries, RangeTombstones: s.RangeTombstones,
		FilterBytes: s.FilterBytes, PrefixFilterBytes: s.PrefixFilterBytes, RangeFilterBytes: s.RangeFilterBytes, FilterMemoryBytes: s.FilterMemoryBytes,
		ValueFiles: s.ValueFiles, ValueBytes: s.ValueBytes, ValueGarbageBytes: s.ValueGarbageBytes,
		ExpectedReadsPerMiss: s.ExpectedReadsPerMiss, FloorReadsPerMiss: s.FloorReadsPerMiss,
	}
	for _, l := range s.Levels {
		r.Levels = append(r.Levels, levelReport{
			l.Level, l.Runs, l.Tables, l.TableBytes, l.TableEntries, l.Tombstones, l.FilterBytes, l.FilterMemoryBytes, l.ExpectedReadsPerMiss,
		})
	}
	return r
}

func statsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "stats DIR",
		Short: "Draw the levels, with their filters and reads per miss",
		Long: `Draw the store's levels, with the memory that their filters take and the reads
that a lookup of an absent key is expected to cost.

The number of keys is an estimate that needs no scan. A deleted or expired key
counts until compaction drops its value; scan --count gives the exact number.`,
		Example:           "  tamis stats db\n  tamis stats db --json | jq .expected_reads_per_miss",
		Args:              argCount(1, 1),
		ValidArgsFunction: completeStore,
		RunE: func(cmd *cobra.Command, args []string) error {
			return readLoadedStore(cmd.Context(), args[0], func(db *engine.DB) error {
				s, err := storedSettings(args[0])
				if err != nil {
					return err
				}
				keys, err := db.EstimateKeys()
				if err != nil {
					return err
				}
				if !a.json {
					a.printStats(db.Stats(), keys, s)
					return nil
				}
				return a.printJSON(newStatsReport(db.Stats(), keys, s))
			})
		},
	}
}

func (a *app) printStats(s engine.Stats, keys int64, settings engine.FilterOptions) {
	reads := readsPerMiss(s.ExpectedReadsPerMiss) + " expected"
	if settings.Kind != filter.KindNone && s.Tables > 0 && s.FloorReadsPerMiss >= negligibleReads {
		reads += "; the floor for this tree is " + significant(s.FloorReadsPerMiss)
	}
	summary := []string{
		cells("keys", "about "+term.Count(keys)),
		cells("filters", describeSettings(settings)),
		cells("reads per miss", reads),
	}
	if s.RangeFilterBytes > 0 {
		summary = append(summary, cells("range filters", describeRangeFilter(s.RangeFilterBytes, s.TableEntries)))
	}
	if s.ValueFiles > 0 {
		summary = append(summary, cells("large values", fmt.Sprintf("%s in %s, of which %s is garbage",
			term.Bytes(s.ValueBytes), term.Plural(s.ValueFiles, "value file"), term.Bytes(s.ValueGarbageBytes))))
	}
	a.printTable(summary...)
	a.printf("\n")

	total := engine.LevelStats{
		Tables: s.Tables, TableBytes: s.TableBytes, TableEntries: s.TableEntries, FilterBytes: s.FilterBytes,
		FilterMemoryBytes: s.FilterMemoryBytes, ExpectedReadsPerMiss: s.ExpectedReadsPerMiss,
	}
	rows := []string{cells("level", "", "size", "runs", "tables", "entries", "filter memory", "bits/key", "reads/miss")}
	for _, level := range s.Levels {
		total.Runs += level.Runs
		if level.Tables == 0 {
			rows = append(rows, cells(strconv.Itoa(level.Level), "", "-", "-", "-", "-", "-", "-", "-"))
		} else {
			rows = append(rows, levelRow(strconv.Itoa(level.Level), bar(level.TableBytes, s.TableBytes), level))
		}
	}
	a.printTable(append(rows, levelRow("all", "", total))...)
}

func levelRow(name, picture string, l engine.LevelStats) string {
	return cells(name, picture, term.Bytes(l.TableBytes), term.Count(l.Runs), term.Count(l.Tables), term.Count(l.TableEntries),
		term.Bytes(l.FilterMemoryBytes), fmt.Sprintf("%.1f", bitsPer(l.FilterBytes, l.TableEntries)), readsPerMiss(l.ExpectedReadsPerMiss))
}

// bar draws part of whole to an eighth of a character, and never as nothing.
func bar(part, whole int64) string {
	const width = 12
	eighths := max(1, int(8*width*float64(part)/float64(max(whole, 1))))
	return strings.Repeat("█", eighths/8) + []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}

func describeSettings(s engine.FilterOptions) string {
	if s.Kind == filter.KindNone {
		return "none"
	}
	parts := []string{s.Kind.String(), fmt.Sprintf("%g bits per key on average", s.BitsPerKey)}
	if s.Uniform {
		parts[1] = fmt.Sprintf("%g bits per key in every table", s.BitsPerKey)
	}
	if s.MemoryBytes > 0 {
		parts = append(parts, "at most "+term.Bytes(s.MemoryBytes)+" in memory")
	}
	if s.Keyed {
		parts = append(parts, "keyed")
	}
	if s.Prefix != (sstable.PrefixRule{}) {
		parts = append(parts, describePrefixRule(s.Prefix))
	}
	if s.RangeBitsPerKey > 0 {
		parts = append(parts, fmt.Sprintf("%g more bits per key for ranges", s.RangeBitsPerKey))
	}
	return strings.Join(parts, ", ")
}

func describeRangeFilter(bytes, keys int64) string {
	return fmt.Sprintf("%s, %.1f bits per key", term.Bytes(bytes), bitsPer(bytes, keys))
}
