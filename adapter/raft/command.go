package raft

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/tamisdb/tamis/engine"
)

// A command is a batch as it stands in the raft log:
//
//	commandMagic, version (1 byte), the leader's time in Unix nanoseconds (8, big-endian), writes
//
// Each write is its kind (1 byte); its time to live and the lengths of its key
// and value, as uvarints; its key; and its value.
const (
	commandMagic        = "\xf7Tms"
	commandVersion      = 1
	maxWriteHeaderBytes = 1 + 3*binary.MaxVarintLen64
)

type command struct {
	time   int64
	writes []write
}

type writeKind byte

const (
	put writeKind = iota + 1
	putIfAbsent
	deleteKey
	deleteRange // the value is the end
	deleteFrom  // a range with no end
)

type write struct {
	kind       writeKind
	ttl        time.Duration // 0 is no expiry
	key, value []byte
}

func (w write) isRange() bool { return w.kind == deleteRange || w.kind == deleteFrom }

// covers reports whether key is in the range that w deletes.
func (w write) covers(key []byte) bool {
	return bytes.Compare(w.key, key) <= 0 && (w.kind == deleteFrom || bytes.Compare(key, w.value) < 0)
}

func (w write) appendTo(dst []byte) []byte {
	dst = append(dst, byte(w.kind))
	dst = binary.AppendUvarint(dst, uint64(w.ttl))
	dst = binary.AppendUvarint(dst, uint64(len(w.key)))
	dst = binary.AppendUvarint(dst, uint64(len(w.value)))
	return append(append(dst, w.key...), w.value...)
}

func encodeCommand(b *Batch, now time.Time) []byte {
	data := append([]byte(commandMagic), commandVersion)
	data = binary.BigEndian.AppendUint64(data, uint64(max(now.Sub(epoch), 0)))
	return append(data, b.encoded...)
}

var errNotABatch = fmt.Errorf("%w: the command is not a batch; write with StateMachine.Commit", engine.ErrInvalid)

// decodeCommand returns a command that points into data.
func decodeCommand(data []byte) (command, error) {
	data, ok := bytes.CutPrefix(data, []byte(commandMagic))
	if ok && len(data) > 0 && data[0] > commandVersion {
		return command{}, fmt.Errorf("%w: the batch has version %d, and this release reads up to %d", engine.ErrNewerFormat, data[0], commandVersion)
	}
	if !ok || len(data) < 1+8 || data[0] != commandVersion {
		return command{}, errNotABatch
	}
	c, ranges := command{time: int64(binary.BigEndian.Uint64(data[1:]))}, 0
	data = data[1+8:]
	for size := len(data); len(data) > 0; {
		var w write
		if w, data, ok = cutWrite(data); !ok {
			return command{}, errNotABatch
		}
		if w.isRange() {
			ranges++
		}
		if err := w.check(); err != nil {
			return command{}, err
		}
		if err := checkLimits(size, ranges); err != nil {
			return command{}, err
		}
		c.writes = append(c.writes, w)
	}
	return c, nil
}

func cutWrite(data []byte) (w write, rest []byte, ok bool) {
	kind, rest := writeKind(data[0]), data[1:]
	var numbers [3]uint64
	for i := range numbers {
		number, size := binary.Uvarint(rest)
		if size <= 0 || number > math.MaxInt64 {
			return write{}, nil, false
		}
		numbers[i], rest = number, rest[size:]
	}
	ttl, keyEnd, valueEnd := time.Duration(numbers[0]), numbers[1], numbers[1]+numbers[2]
	if kind < put || kind > deleteFrom || valueEnd > uint64(len(rest)) {
		return write{}, nil, false
	}
	return write{kind, ttl, rest[:keyEnd], rest[keyEnd:valueEnd]}, rest[valueEnd:], true
}
