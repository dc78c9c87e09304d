package wal

import (
	"bytes"
	"errors"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// Two logs hold frames around any payload, and then any bytes are written over
// them. What replays is a prefix of the writes, and Salvage finds no fewer.
func FuzzLog(f *testing.F) {
	f.Add(put(3), []byte{}, uint16(0), uint8(0))
	f.Add(put(3), make([]byte, 600), uint16(512), uint8(0xff))
	f.Add([]byte("malformed"), []byte{1}, uint16(30), uint8(5))
	f.Fuzz(func(t *testing.T, payload, harm []byte, at uint16, barriers uint8) {
		logs := []Log{{Path: "1", Number: 1}, {Path: "2", Number: 2}}
		var written []entry.Entry
		for i, ops := range [][]byte{put(700), nil, payload, put(1), put(40), put(0)} {
			log := &logs[i/4]
			log.Data = appendFrame(*log, plain+barriers>>i&1, uint64(len(written)+1), ops)
			var e entry.Entry
			for rest, ok := batch.Next(ops, &e); ok; rest, ok = batch.Next(rest, &e) {
				written = append(written, e)
			}
		}
		copy(logs[0].Data[int(at)%len(logs[0].Data):], harm)

		replayed := 0
		torn, err := Replay(logs, 1, func(e *entry.Entry) {
			want := written[replayed]
			if replayed++; e.Seq != uint64(replayed) || e.Kind != want.Kind || !bytes.Equal(e.Key, want.Key) || !bytes.Equal(e.Value, want.Value) {
				t.Fatalf("write %d is %+v; want %+v", replayed, e, want)
			}
		})
		if (err != nil && !errors.Is(err, fault.ErrCorrupt)) || (err == nil && torn == nil && replayed < len(written)) {
			t.Fatalf("replayed %d of %d writes: %v", replayed, len(written), err)
		}
		for _, log := range append(logs, Log{Data: harm}) {
			Salvage(&log, func(*entry.Entry) { replayed-- })
		}
		if replayed > 0 {
			t.Fatalf("Salvage misses %d writes", replayed)
		}
	})
}
