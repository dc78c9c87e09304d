package salvage

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/manifest"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/vfs"
)

// A strayTable is a table that no manifest places.
type strayTable struct {
	number uint64
	table.Properties
}

// guessManifest stands in for a lost manifest. Each table is a run, with an
// unbounded span and its rank for a BaseSeq. The last flush is in doubt unless an
// ingest has followed it.
func guessManifest(fsys vfs.FS, dir string) (_ *manifest.State, flushInDoubt bool, _ error) {
	names, err := fsys.List(dir)
	if err != nil {
		return nil, false, err
	}
	state := &manifest.State{}
	var tables []strayTable
	for _, name := range names {
		switch number, ext := manifest.ParseName(name); ext {
		case manifest.LogExt:
			state.Logs = append(state.Logs, number)
		case manifest.TableExt:
			properties, err := readProperties(fsys, manifest.Path(dir, number, ext))
			if err != nil && !errors.Is(err, fault.ErrCorrupt) && !vfs.IsUnreadable(err) {
				return nil, false, err
			}
			tables = append(tables, strayTable{number, properties})
		}
	}
	slices.Sort(state.Logs)
	slices.SortFunc(tables, func(a, b strayTable) int { return cmp.Compare(a.number, b.number) })
	state.Filter = guessFilter(tables)

	// Tables rank by stamp. Of two with the same, the later file is a merge of the
	// earlier with older data. A table without a stamp was ingested, or has lost
	// it: it ranks just above the files that were there before it.
	type rank struct {
		stamp  uint64
		tie    int64
		number uint64
	}
	var ranks []rank
	ingested := false // since the highest stamp
	for _, t := range tables {
		ingested = t.Stamp <= state.FlushedSeq && (ingested || (t.Stamp == 0 && t.Keys > 0))
		if state.FlushedSeq = max(state.FlushedSeq, t.Stamp); t.Stamp == 0 {
			ranks = append(ranks, rank{state.FlushedSeq, int64(t.number), t.number})
		} else {
			ranks = append(ranks, rank{t.Stamp, -int64(t.number), t.number})
		}
	}
	slices.SortFunc(ranks, func(a, b rank) int { return cmp.Or(cmp.Compare(b.stamp, a.stamp), cmp.Compare(b.tie, a.tie)) })
	for i, rank := range ranks {
		state.Runs = append(state.Runs, []manifest.Table{{Number: rank.number, BaseSeq: uint64(len(ranks) - i)}})
	}
	return state, !ingested, nil
}

func readProperties(fsys vfs.FS, path string) (table.Properties, error) {
	file, err := fsys.Open(path)
	if err != nil {
		return table.Properties{}, err
	}
	defer file.Close()
	r, err := table.Open(file, path)
	if err != nil {
		return table.Properties{}, err
	}
	return r.Properties, nil
}

// guessFilter goes by the last table that the store wrote, and by the average of
// the bits per key.
func guessFilter(tables []strayTable) (f manifest.Filter) {
	var bits, keys float64
	for _, t := range tables {
		if t.Stamp != 0 {
			f.Kind, f.Keyed, f.Prefix, f.RangeBitsPerKey = t.FilterKind, t.Keyed, t.Prefix, t.RangeBits
		}
		if t.Stamp != 0 && t.FilterKind != filter.KindNone {
			bits, keys = bits+t.FilterBits*float64(t.Keys), keys+float64(t.Keys)
		}
	}
	if keys > 0 {
		f.BitsPerKey = min(max(math.Round(bits/keys), filter.MinBitsPerKey), filter.MaxBitsPerKey)
	}
	return f
}
