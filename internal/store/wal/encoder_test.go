package wal

import (
	"bytes"
	"errors"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/values"
)

// A file that is cut between frames shows no damage itself. Only the next frame, which
// is in the other file, can say where the missing write was.
func TestEncodedLogBlamesTheFileThatWasCut(t *testing.T) {
	small := entry.Entry{Kind: entry.Put, Key: []byte("small")}
	large := entry.Entry{Kind: entry.PutLarge, Key: []byte("large"), Value: values.Pack(nil, []byte("value"), false)}
	for cut := range 2 {
		logs := []Log{{Path: "log", Number: 1}, {Path: "values", Number: 1, Values: true}}
		for i := range logs {
			var file bytes.Buffer
			e := Encoder{W: &file, Number: 1, Values: logs[i].Values}
			if err := errors.Join(e.Add(&small), e.Add(&large), e.Add(&small), e.Add(&large), e.Finish()); err != nil {
				t.Fatal(err)
			}
			logs[i].Data = file.Bytes()
		}
		logs[cut].Data = nil
		var damage *fault.CorruptError
		if _, err := Replay(logs, 1, func(*entry.Entry) {}); !errors.As(err, &damage) || damage.File != logs[cut].Path {
			t.Errorf("with the file %q emptied, the error is %v", logs[cut].Path, err)
		}
	}
}
