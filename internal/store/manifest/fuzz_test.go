package manifest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"testing"

	"github.com/tamisdb/tamis/filter"
	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/rangedel"
	"github.com/tamisdb/tamis/internal/store/table"
	"github.com/tamisdb/tamis/internal/store/wire"
)

// The checksum is made to match, so that the input reaches the parser.
func FuzzManifest(f *testing.F) {
	span := func(lower, upper string) entry.Span { return entry.Span{Lower: []byte(lower), Upper: []byte(upper)} }
	state := &State{
		NextFile: 9, FlushedSeq: 100, Logs: []uint64{7, 8}, Secret: make([]byte, SecretBytes),
		Filter:       Filter{filter.KindRibbon, 7.5, true, 1 << 20, true, table.PrefixRule{Delimiter: "/"}, 12},
		Runs:         [][]Table{{{5, 1000, 90, span("a", "b"), 1, []byte("summary")}}, {{2, 2000, 40, span("", "c"), 2, []byte{}}, {3, 3000, 40, span("c", "d"), 3, []byte{}}}},
		Deleted:      []rangedel.Tombstone{{Span: span("a", "c"), Seq: 95}, {Span: entry.Span{Lower: []byte("x")}, Seq: 99}},
		DeletedFiles: []File{{4, 5000, 77}}, ValueFiles: []File{{1, 1 << 33, 0}, {6, 10, 0}},
	}
	data := state.Encode()
	if got, err := Decode(data, Name); err != nil || !reflect.DeepEqual(got, state) {
		f.Fatalf("%+v comes back as %+v, %v", state, got, err)
	}
	f.Add(data[:len(data)-4])
	f.Fuzz(func(t *testing.T, body []byte) {
		state, err := Decode(binary.LittleEndian.AppendUint32(bytes.Clone(body), wire.Checksum(0, body)), Name)
		if errors.Is(err, fault.ErrCorrupt) || errors.Is(err, fault.ErrNewerFormat) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		state.Hasher()
		state.Format1 = false
		for _, run := range state.Runs {
			for i := range run {
				run[i].Summary = append([]byte{}, run[i].Summary...) // format 1 has nil
			}
		}
		if again, err := Decode(state.Encode(), Name); err != nil || !reflect.DeepEqual(again, state) {
			t.Fatalf("%+v comes back as %+v, %v", state, again, err)
		}
	})
}
