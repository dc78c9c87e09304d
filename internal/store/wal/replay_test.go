package wal

import (
	"errors"
	"slices"
	"testing"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/wire"
)

func put(size int) []byte {
	return batch.Append(nil, entry.Put, []byte("key"), slices.Repeat([]byte("v"), size), 0)
}

func appendFrame(log Log, kind byte, seq uint64, ops []byte) []byte {
	data := slices.Concat(log.Data, zeros[:headerBytes], ops)
	frame{kind: kind, firstSeq: seq}.fillHeader(data[len(log.Data):], log.Number, int64(len(log.Data)), len(ops), wire.Checksum(0, ops))
	return data
}

func TestDamageIsToldFromTornTail(t *testing.T) {
	const frameBytes = 1024
	flip := func(at int) func([]byte) []byte { return func(d []byte) []byte { d[at]++; return d } }
	loseSector := func(d []byte) []byte { clear(d[frameBytes+sectorBytes:][:sectorBytes]); return d }
	loseEnd := func(d []byte) []byte { return d[:frameBytes] }
	for _, c := range []struct {
		name   string
		kind   byte // of every frame: three in one log, and then some in a second
		second int
		harm   func([]byte) []byte
		want   string
		writes int // before the break
	}{
		{"padding", barrier, 1, func(d []byte) []byte { return append(d, zeros[:4096]...) }, "whole", 4},
		{"last frame cut short", barrier, 0, func(d []byte) []byte { return d[:len(d)-1] }, "torn", 2},
		{"last frame changed", barrier, 0, flip(2*frameBytes + 100), "torn", 2},
		{"unsynced sector lost", plain, 1, loseSector, "torn", 1},
		{"unsynced end of an older log lost", plain, 1, loseEnd, "torn", 1},
		{"synced sector lost", barrier, 0, loseSector, "damage", 1},
		{"synced end of an older log lost", barrier, 1, loseEnd, "damage", 1},
		{"unsynced payload changed", plain, 0, flip(frameBytes + 100), "damage", 1},
		{"unsynced length changed", plain, 0, flip(frameBytes + 7), "damage", 1},
		{"frame in the wrong place", barrier, 0, func(d []byte) []byte { copy(d[frameBytes:], d[:frameBytes]); return d }, "damage", 1},
	} {
		logs := []Log{{Path: "first", Number: 1}, {Path: "second", Number: 2}}
		for i := range 3 + c.second {
			logs[i/3].Data = appendFrame(logs[i/3], c.kind, uint64(i+1), put(frameBytes-headerBytes-7))
		}
		logs[0].Data = c.harm(logs[0].Data)
		got, writes := "whole", 0
		where, err := Replay(logs, 1, func(*entry.Entry) { writes++ })
		if where != nil {
			got = "torn"
		} else if errors.As(err, &where) {
			got = "damage"
		}
		if got != c.want || writes != c.writes || (where != nil && *where != fault.CorruptError{File: "first", Offset: int64(writes * frameBytes), Reason: where.Reason}) {
			t.Errorf("%s: %s after %d writes (%v); want %s after %d", c.name, got, writes, where, c.want, c.writes)
		}
	}
}
