package wal

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/tamisdb/tamis/internal/fault"
	"github.com/tamisdb/tamis/internal/store/batch"
	"github.com/tamisdb/tamis/internal/store/entry"
)

// A device writes a sector whole or not at all.
const sectorBytes = 512

// Log is the contents of one file of a log, from the offset Base on.
type Log struct {
	Path   string
	Number uint64
	Values bool // it is the value file
	Base   int64
	Data   []byte

	// Replay sets End to the end of the last frame that it replayed from the
	// file. It stays 0 if there was none.
	End int64
}

// Replay yields the operations in logs, given oldest first, whose sequence
// numbers must start at next. A large value comes as an entry.Ref. The entries
// are valid during the call.
//
// It stops where a crash cut the writes short, and if it leaves anything behind,
// torn says where. A break that a crash cannot explain is an error: one that a
// later frame knew to be durable, or one that has frames after it and shows no
// sign of a lost write.
func Replay(logs []Log, next uint64, yield func(*entry.Entry)) (torn *fault.CorruptError, err error) {
	var small, large stream
	for i := range logs {
		if log := &logs[i]; log.Values {
			large.logs = append(large.logs, log)
		} else {
			small.logs = append(small.logs, log)
		}
	}
	small.advance()
	large.advance()
	for {
		s := &small
		if !s.continues(next) {
			if s = &large; !s.continues(next) {
				return judge(&small, &large, next)
			}
		}
		var ok bool
		if next, ok = s.head.replay(s.logs[0], yield); !ok {
			return nil, fault.Corrupt(s.logs[0].Path, s.head.offset, "malformed operation in a log frame")
		}
		s.logs[0].End = s.head.end()
		s.replayed = fault.CorruptError{File: s.logs[0].Path, Offset: s.head.end()}
		s.advance()
	}
}

// A stream is the frames of one sort of file, through all the logs.
type stream struct {
	logs   []*Log // the first holds head; empty at the end
	offset int    // in its data, after head
	head   frame  // the next frame with writes

	replayed   fault.CorruptError  // where the frames replayed so far end
	broken     *fault.CorruptError // the first stretch before head that is no frame
	lostWrite  bool                // it looks as a crash would leave it
	followed   bool                // there is an intact frame after it
	lastSynced frame               // the latest frame of the kind synced before head
}

func (s *stream) continues(next uint64) bool {
	return len(s.logs) > 0 && s.broken == nil && s.head.firstSeq == next
}

// advance moves head to the next intact frame with writes.
func (s *stream) advance() {
	for ; len(s.logs) > 0; s.logs, s.offset = s.logs[1:], 0 {
		log := s.logs[0]
		s.replayed.File = cmp.Or(s.replayed.File, log.Path)
		for s.offset < len(log.Data) {
			f, ok, cut := log.frameAt(s.offset)
			if !ok {
				s.passBreak(log, cut)
				continue
			}
			s.offset, s.followed = int(f.end()-log.Base), s.broken != nil
			if f.kind != synced {
				s.head = f
				return
			}
			s.lastSynced = f
		}
	}
}

func (s *stream) passBreak(log *Log, cut bool) {
	start := s.offset
	if isZero(log.Data[start:]) {
		s.offset = len(log.Data)
		return
	}
	if s.offset = log.nextFrame(start + 1); s.broken == nil {
		s.broken = &fault.CorruptError{File: log.Path, Offset: log.Base + int64(start), Reason: "log frame fails its checksum or is cut short"}
		s.lostWrite = cut || hasLostSector(log.Data[start:s.offset], s.broken.Offset)
	}
}

// judge says why neither stream has the write next.
func judge(small, large *stream, next uint64) (torn *fault.CorruptError, err error) {
	var first frame // of those that were left behind
	durable := false
	note := func(f frame) {
		durable = durable || f.kind != plain
		if first.kind == 0 || f.firstSeq < first.firstSeq {
			first = f
		}
	}
	for _, s := range []*stream{small, large} {
		for ; len(s.logs) > 0; s.advance() {
			note(s.head)
		}
		if s.lastSynced.firstSeq > next {
			note(s.lastSynced)
		}
	}
	for _, s := range []*stream{small, large} {
		if s.broken != nil && !s.lostWrite && (s.followed || first.kind != 0) {
			return nil, s.broken
		}
	}
	short := small // the stream that lacks the write
	if first.afterLarge {
		short = large
	}
	if torn = cmp.Or(short.broken, small.broken, large.broken); torn == nil && first.kind != 0 {
		torn = &short.replayed
		torn.Reason = fmt.Sprintf("the next log frame starts at write %d, not %d", first.firstSeq, next)
	}
	if durable || (first.kind != 0 && first.firstSeq < next) {
		return nil, torn
	}
	return torn, nil
}

// Salvage yields the operations of every intact frame, whatever lies between them.
func Salvage(log *Log, yield func(*entry.Entry)) {
	for offset := log.nextFrame(0); offset < len(log.Data); {
		f, _, _ := log.frameAt(offset)
		f.replay(log, yield)
		offset = log.nextFrame(int(f.end() - log.Base))
	}
}

// replay returns the sequence number after the frame's, and whether all of it parsed.
func (f frame) replay(log *Log, yield func(*entry.Entry)) (uint64, bool) {
	var ref []byte
	e := entry.Entry{Seq: f.firstSeq}
	rest, ok := batch.Next(f.payload, &e)
	for ; ok; rest, ok = batch.Next(rest, &e) {
		if e.Kind == entry.PutLarge {
			if !log.Values {
				return e.Seq, false
			}
			ref = batch.Refer(&e, ref, log.Number, f.end()-int64(len(rest)))
		}
		yield(&e)
		e.Seq++
	}
	return e.Seq, len(rest) == 0
}

// nextFrame returns the index of the first intact frame from offset on, or the end.
func (l *Log) nextFrame(offset int) int {
	for ; offset < len(l.Data); offset++ {
		if _, ok, _ := l.frameAt(offset); ok {
			return offset
		}
	}
	return len(l.Data)
}

// hasLostSector reports whether some sector's share of data, which lies at this
// offset of its file, is all zeros, as a write that never reached the device
// leaves it.
func hasLostSector(data []byte, offset int64) bool {
	for share := int(sectorBytes - offset%sectorBytes); len(data) > 0; share = sectorBytes {
		if share = min(share, len(data)); isZero(data[:share]) {
			return true
		}
		data = data[share:]
	}
	return false
}

func isZero(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }
