// Package wal writes and replays the write-ahead logs.
//
// A log is frames, each of which is recovered whole or not at all. It has two
// files. A frame with a large value goes into the value file, which stays when
// the writes are in a table, so the value is never written again. Other frames go
// into the file that is then deleted. Either way a commit syncs one file.
//
// A frame's header is checksummed with the log's number and the frame's offset,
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
	synced  = 3 // has no writes, and says that those before its firstSeq are durable

	// afterLargeFlag says that the last frame with writes went into a value file.
	// If that frame is lost, this tells which file to blame.
	afterLargeFlag = 0x10
)

type frame struct {
	kind       byte
	afterLarge bool
	firstSeq   uint64
	offset     int64
	payload    []byte
}

func (f frame) end() int64 { return f.offset + headerBytes + int64(len(f.payload)) }

func headerSum(log uint64, offset int64, header []byte) uint32 {
	place := (log*0x9e3779b97f4a7c15 + uint64(offset)) * 0xd6e8feb86659fd93
	return wire.Checksum(uint32(place>>32), header[4:headerBytes])
}

// fillHeader writes the header of f, whose payload has this size and checksum.
func (f frame) fillHeader(header []byte, log uint64, offset int64, size int, sum uint32) {
	if header[4] = f.kind; f.afterLarge {
		header[4] |= afterLargeFlag
	}
	binary.LittleEndian.PutUint32(header[5:], uint32(size))
	binary.LittleEndian.PutUint64(header[9:], f.firstSeq)
	binary.LittleEndian.PutUint32(header[17:], sum)
	binary.LittleEndian.PutUint32(header, headerSum(log, offset, header))
}

// parseHeader returns the frame that data starts, without its payload, and the
// size of that.
func parseHeader(data []byte, log uint64, offset int64) (f frame, size int64, ok bool) {
	f = frame{kind: data[4] &^ afterLargeFlag, afterLarge: data[4]&afterLargeFlag != 0, firstSeq: binary.LittleEndian.Uint64(data[9:]), offset: offset}
	ok = f.kind >= plain && f.kind <= synced && binary.LittleEndian.Uint32(data) == headerSum(log, offset, data)
	return f, int64(binary.LittleEndian.Uint32(data[5:])), ok
}

// frameAt parses the frame at an index of Data. Cut reports that the log ends inside it.
func (l *Log) frameAt(index int) (f frame, ok, cut bool) {
	data := l.Data[index:]
	if len(data) < headerBytes {
		return f, false, true
	}
	f, size, ok := parseHeader(data, l.Number, l.Base+int64(index))
	if !ok || size > int64(len(data)-headerBytes) {
		return f, false, ok
	}
	f.payload = data[headerBytes:][:size]
	return f, wire.Checksum(0, f.payload) == binary.LittleEndian.Uint32(data[17:]), false
}
