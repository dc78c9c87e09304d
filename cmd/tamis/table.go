package main

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/cli/term"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/sstable"
)

// tableReport gives the bounding keys in hexadecimal. Its empty fields hide those
// of Info, which would give them in base64.
type tableReport struct {
	sstable.Info
	Smallest    string `json:"smallest,omitempty"`
	Largest     string `json:"largest,omitempty"`
	SmallestHex string `json:"smallest_hex"`
	LargestHex  string `json:"largest_hex"`
}

func tableCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "table FILE",
		Short:   "Show one table's blocks, properties and filter",
		Example: "  tamis table db/000007.table",
		Args:    argCount(1, 1),
	}
	spelling := addSpellingFlags(cmd, false)

	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if info, err := os.Stat(args[0]); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a directory; name one of a store's .table files, or use tamis stats", args[0])
		}
		if filepath.Ext(args[0]) == manifest.ValuesExt {
			return fmt.Errorf("%s is a value file, which has no keys; name a .table file, or check the values with tamis verify", args[0])
		}
		info, err := sstable.Inspect(args[0])
		if err != nil {
			return err
		}
		if a.json {
			return a.printJSON(tableReport{Info: info, SmallestHex: hex.EncodeToString(info.Smallest), LargestHex: hex.EncodeToString(info.Largest)})
		}
		a.printTableInfo(info, spelling.keysInHex())
		return nil
	}
	return cmd
}

func (a *app) printTableInfo(t sstable.Info, hexKeys bool) {
	rows := []string{
		cells("size", fmt.Sprintf("%s, for %s of keys and values", term.Bytes(t.Size), term.Bytes(t.RawBytes))),
		cells("keys", term.Count(t.Keys)),
		cells("entries", fmt.Sprintf("%s, with %s", term.Count(t.Entries), term.Plural(t.Tombstones, "tombstone"))),
		cells("smallest key", string(appendShown(nil, t.Smallest, hexKeys))),
		cells("largest key", string(appendShown(nil, t.Largest, hexKeys))),
		cells("filter", describeTableFilter(t)),
	}
	if t.Prefix != (sstable.PrefixRule{}) {
		rows = append(rows, cells("prefix filter", fmt.Sprintf("%s %s, %s", term.Count(t.Prefixes), describePrefixRule(t.Prefix), term.Bytes(t.PrefixFilterBytes))))
	}
	if t.RangeFilterBytes > 0 {
		rows = append(rows, cells("range filter", describeRangeFilter(t.RangeFilterBytes, t.Keys)))
	}
	if t.ValueFiles > 0 {
		rows = append(rows, cells("large values", fmt.Sprintf("%s in %s", term.Bytes(t.ValueBytes), term.Plural(int64(t.ValueFiles), "value file"))))
	}
	a.printTable(rows...)
	a.printf("\n")

	rows = []string{
		cells("block", "offset", "bytes"),
		cells(term.Plural(t.DataBlocks, "data block"), "0", term.Count(t.DataBytes)),
		cells("index partitions", term.Count(t.DataBytes), term.Count(t.IndexBytes)),
	}
	for _, b := range t.Blocks {
		rows = append(rows, cells(term.Escape([]byte(b.Name)), term.Count(b.Offset), term.Count(b.Size)))
	}
	a.printTable(rows...)
}

func describeTableFilter(t sstable.Info) string {
	if t.FilterKind == filter.KindNone {
		return "none"
	}
	kind := t.FilterKind.String()
	if t.Keyed {
		kind += ", keyed"
	}
	return fmt.Sprintf("%s, %s, %.1f bits per key, %s false positives predicted",
		kind, term.Bytes(t.FilterBytes), bitsPer(t.FilterBytes, t.Keys), percent(t.FilterRate))
}
