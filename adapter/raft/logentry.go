package raft

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// The key of a log entry is logPrefix and its index. Its value is
//
//	type (1 byte), term (8), AppendedAt in Unix seconds (8) and nanoseconds (4),
//	the length of Extensions (4), Extensions, Data
//
// Numbers are big-endian, so keys sort by index.
const (
	logPrefix      = 'l'
	logKeyBytes    = 1 + 8
	logHeaderBytes = 1 + 8 + 8 + 4 + 4
)

func logKey(index uint64) []byte {
	key := make([]byte, logKeyBytes)
	key[0] = logPrefix
	binary.BigEndian.PutUint64(key[1:], index)
	return key
}

// logKeyAfter is the exclusive bound just past an entry. Adding one to the index could overflow.
func logKeyAfter(index uint64) []byte { return append(logKey(index), 0) }

func logIndex(key []byte) (uint64, error) {
	if len(key) != logKeyBytes {
		return 0, fmt.Errorf("%w: the key %.40q is not that of a raft log entry", engine.ErrCorrupt, key)
	}
	return binary.BigEndian.Uint64(key[1:]), nil
}

func appendLog(dst []byte, log *raft.Log) []byte {
	dst = append(dst, byte(log.Type))
	dst = binary.BigEndian.AppendUint64(dst, log.Term)
	dst = binary.BigEndian.AppendUint64(dst, uint64(log.AppendedAt.Unix()))
	dst = binary.BigEndian.AppendUint32(dst, uint32(log.AppendedAt.Nanosecond()))
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(log.Extensions)))
	return append(append(dst, log.Extensions...), log.Data...)
}

// decodeLog returns an entry that points into value.
func decodeLog(index uint64, value []byte) (raft.Log, error) {
	if len(value) < logHeaderBytes || uint64(binary.BigEndian.Uint32(value[21:])) > uint64(len(value)-logHeaderBytes) {
		return raft.Log{}, fmt.Errorf("%w: raft log entry %d is cut short", engine.ErrCorrupt, index)
	}
	log := raft.Log{Index: index, Type: raft.LogType(value[0]), Term: binary.BigEndian.Uint64(value[1:])}
	if at := time.Unix(int64(binary.BigEndian.Uint64(value[9:])), int64(binary.BigEndian.Uint32(value[17:]))); !at.IsZero() {
		log.AppendedAt = at
	}
	body, split := value[logHeaderBytes:], int(binary.BigEndian.Uint32(value[21:]))
	if split > 0 {
		log.Extensions = body[:split:split]
	}
	if split < len(body) {
		log.Data = body[split:]
	}
	return log, nil
}
