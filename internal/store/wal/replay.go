package wal

import (
	"bytes"
	"fmt"

	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
	"github.com/tamisdb/tamis/internal/store/fault"
)

// A device writes a sector whole or not at all.
const sectorBytes = 512

// Log is the contents of one log file.
type Log struct {
	Path   string
	Number uint64
	Data   []byte
}

// Replay yields the operations in logs, given oldest first, whose sequence
// numbers must start at next. The entries alias the logs.
//
// It stops where a crash cut the writes short, and if it leaves anything behind,
// torn says where. A break that a crash cannot explain is an error: one that a
// later frame knew to be durable, or one that has frames after it and shows no
// sign of a lost write.
func Replay(logs []Log, next uint64, yield func(*entry.Entry)) (torn *fault.CorruptError, err error) {
	var broken *fault.CorruptError // the first break
	var lostWrite bool
	last, lastEnd := Log{}, 0 // where the frames replayed so far end
	if len(logs) > 0 {
		last = logs[0]
	}
	for _, log := range logs {
		for offset := 0; offset < len(log.Data); {
			f, ok, cut := log.frameAt(offset)
			if !ok {
				if isZero(log.Data[offset:]) {
					break
				}
				resume := log.nextFrame(offset + 1)
				if broken == nil {
					broken = &fault.CorruptError{File: log.Path, Offset: int64(offset), Reason: "log frame fails its checksum or is cut short"}
					lostWrite = cut || hasLostSector(log.Data[:resume], offset)
				}
				offset = resume
				continue
			}
			if broken == nil && f.firstSeq != next {
				reason := fmt.Sprintf("the next log frame starts at write %d, not %d", f.firstSeq, next)
				broken, lostWrite = &fault.CorruptError{File: last.Path, Offset: int64(lastEnd), Reason: reason}, f.firstSeq > next
			}
			end := offset + headerBytes + len(f.payload)
			if broken == nil {
				if next, ok = f.replay(yield); !ok {
					return nil, fault.Corrupt(log.Path, int64(offset), "malformed operation in a log frame")
				}
				last, lastEnd = log, end
			} else if f.kind == barrier || !lostWrite {
				return nil, broken
			}
			offset = end
		}
	}
	return broken, nil
}

// Salvage yields the operations of every intact frame, whatever lies between them.
func Salvage(log Log, yield func(*entry.Entry)) {
	for offset := log.nextFrame(0); offset < len(log.Data); {
		f, _, _ := log.frameAt(offset)
		f.replay(yield)
		offset = log.nextFrame(offset + headerBytes + len(f.payload))
	}
}

// replay returns the sequence number after the frame's, and whether all of it parsed.
func (f frame) replay(yield func(*entry.Entry)) (uint64, bool) {
	e := entry.Entry{Seq: f.firstSeq}
	rest, ok := batch.Next(f.payload, &e)
	for ; ok; rest, ok = batch.Next(rest, &e) {
		yield(&e)
		e.Seq++
	}
	return e.Seq, len(rest) == 0
}

// nextFrame returns the offset of the first intact frame from offset on, or the end.
func (l Log) nextFrame(offset int) int {
	for ; offset < len(l.Data); offset++ {
		if _, ok, _ := l.frameAt(offset); ok {
			return offset
		}
	}
	return len(l.Data)
}

// hasLostSector reports whether some sector's share of data[offset:] is all
// zeros, as a write that never reached the device leaves it.
func hasLostSector(data []byte, offset int) bool {
	for offset < len(data) {
		end := min(offset-offset%sectorBytes+sectorBytes, len(data))
		if isZero(data[offset:end]) {
			return true
		}
		offset = end
	}
	return false
}

func isZero(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }
