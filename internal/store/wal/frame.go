// Package wal writes and replays the write-ahead logs.
//
// A log is a run of frames, each of which is recovered whole or not at all. A
// frame's header is checksummed with the log's number and the frame's offset,
// so a copy of a frame, say inside a value, is not valid anywhere else.
package wal

import (
	"encoding/binary"

	"github.com/tamisdb/tamis/internal/store/wire"
)

const headerBytes = 21

// A frame's type. Zero is left out, so that unwritten space is never a frame.
const (
	plain   = 1
	barrier = 2 // every earlier frame, in any log, was durable when this one was written
)

type frame struct {
	kind     byte
	firstSeq uint64
	payload  []byte
}

func headerSum(log uint64, offset int64, header []byte) uint32 {
	place := (log*0x9e3779b97f4a7c15 + uint64(offset)) * 0xd6e8feb86659fd93
	return wire.Checksum(uint32(place>>32), header[4:headerBytes])
}

// fillHeader writes the header of a frame whose payload follows it in data.
func fillHeader(data []byte, log uint64, offset int64, kind byte, firstSeq uint64) {
	payload := data[headerBytes:]
	data[4] = kind
	binary.LittleEndian.PutUint32(data[5:], uint32(len(payload)))
	binary.LittleEndian.PutUint64(data[9:], firstSeq)
	binary.LittleEndian.PutUint32(data[17:], wire.Checksum(0, payload))
	binary.LittleEndian.PutUint32(data, headerSum(log, offset, data))
}

// frameAt parses the frame at offset. Cut reports that the log ends inside it.
func (l Log) frameAt(offset int) (f frame, ok, cut bool) {
	data := l.Data[offset:]
	if len(data) < headerBytes {
		return f, false, true
	}
	if (data[4] != plain && data[4] != barrier) || binary.LittleEndian.Uint32(data) != headerSum(l.Number, int64(offset), data) {
		return f, false, false
	}
	length := binary.LittleEndian.Uint32(data[5:])
	if uint64(length) > uint64(len(data)-headerBytes) {
		return f, false, true
	}
	f = frame{data[4], binary.LittleEndian.Uint64(data[9:]), data[headerBytes:][:length]}
	return f, wire.Checksum(0, f.payload) == binary.LittleEndian.Uint32(data[17:]), false
}
