package compaction

import (
	"testing"

	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/tree"
)

// runOf returns count tables of one size that share the keys from 0 to 200.
func runOf(count int, bytes, entries int64) tree.Run {
	var run tree.Run
	for i := range count {
		keys := table.Properties{Smallest: []byte{byte(i * 200 / count)}, Largest: []byte{byte((i+1)*200/count - 1)}, Entries: entries}
		run.Tables = append(run.Tables, tree.Whole(&tree.File{Reader: &table.Reader{Properties: keys, Size: bytes}}))
	}
	return run
}

func TestStepIsBoundedWhetherBytesOrEntriesFillTheTables(t *testing.T) {
	for _, size := range []tableSize{{bytes: 1000, entries: 1 << 30}, {bytes: 1 << 30, entries: 10}} {
		runs := []tree.Run{runOf(1, 1000, 10), runOf(100, 1000, 10)}
		span := new(Job).nextSpan(runs, entry.Span{Upper: []byte{200}}, size)
		if n := len(runs[1].Overlapping(span)); n < stepTables || n > stepTables+len(runs) {
			t.Errorf("tables of %+v: a step takes %d of them", size, n)
		}
	}
}
