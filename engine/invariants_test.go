package engine

import (
	"fmt"
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/tree"
	"github.com/tamisdb/tamis/internal/store/values"
)

func init() {
	checkTree = func(t *tree.Tree) {
		if err := brokenInvariant(t); err != nil {
			panic(err)
		}
	}
}

// brokenInvariant looks at all that a tree knows without reading a file.
func brokenInvariant(t *tree.Tree) error {
	for i, run := range t.Runs {
		if len(run.Tables) == 0 || (i > 0 && run.ID >= t.Runs[i-1].ID) {
			return fmt.Errorf("run %d is empty or out of order", i)
		}
		for j := range run.Tables {
			switch table := &run.Tables[j]; {
			case table.Span.Empty() || !table.Extent().Covers(table.Span):
				return fmt.Errorf("%s has the span %q, outside its keys", table.Path, table.Span)
			case j > 0 && entry.Below(table.Span.Lower, run.Tables[j-1].Span.Upper):
				return fmt.Errorf("%s overlaps the table before it", table.Path)
			case run.Covering(table.Span.Lower) != table:
				return fmt.Errorf("the fences do not lead to %s", table.Path)
			case table.Newest() > t.FlushedSeq || table.Stamp > t.FlushedSeq:
				return fmt.Errorf("%s has writes past %d", table.Path, t.FlushedSeq)
			case table.MinSeq != 0 && table.MinSeq <= table.BaseSeq:
				return fmt.Errorf("%s stores a sequence number below its base", table.Path)
			}
		}
	}
	for i, layer := range t.Layers {
		if layer.Len() == 0 || layer.MaxSeq > t.FlushedSeq || (i > 0 && layer.File.Number == 0) {
			return fmt.Errorf("layer %d of range tombstones is empty, too new or not saved", i)
		}
	}
	for _, use := range t.Values {
		if use.File.Size() == 0 {
			return fmt.Errorf("tables refer to %s, which is not finished", use.File.Path)
		}
	}
	return nil
}

// checkEntries reads the whole tree. No version may lie above a newer one, and each
// reference must lead to its value.
func checkEntries(t testing.TB, db *DB) {
	t.Helper()
	l, err := db.lease()
	must(t, err)
	defer l.release()
	above := map[string]uint64{}
	for _, run := range l.tree.Runs {
		var it tree.Iter
		it.Open(run.Tables, entry.Span{})
		for e := it.SeekGE(nil); e != nil; e = it.Next() {
			// An entry that stores no number has been given one that may be too high.
			if seq, ok := above[string(e.Key)]; ok && e.Seq >= seq && e.Seq > run.Covering(e.Key).BaseSeq {
				t.Fatalf("version %d of %q lies beneath version %d", e.Seq, e.Key, seq)
			}
			if above[string(e.Key)] = e.Seq; e.Kind == entry.Ref {
				_, err := l.readValue(nil, values.ParseRef(e.Value))
				must(t, err)
			}
		}
		must(t, it.Err())
	}
}

func TestInvariantsNoticeOverlappingTables(t *testing.T) {
	db := openTemp(t, Options{})
	holdCompaction(db)
	for range 2 {
		load(t, db, sequentialKey, 0, 10, 1)
		must(t, db.Flush())
	}
	newer, older := db.tree.Runs[0], db.tree.Runs[1]
	older.Tables = append(older.Tables[:1:1], newer.Tables...)
	if brokenInvariant(&tree.Tree{Runs: []tree.Run{older}, FlushedSeq: db.tree.FlushedSeq}) == nil {
		t.Error("two tables of the same keys pass for a run")
	}
}
