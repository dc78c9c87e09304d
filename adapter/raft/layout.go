package raft

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/tamisdb/tamis/engine"
)

// The store of a state machine holds its progress under progressKey, and the
// user's keys under dataPrefix, with their values and expiry times as they are.
const (
	progressKey = "\x00progress"
	dataPrefix  = "d"
	dataEnd     = "e"
)

// Times are nanoseconds since epoch.
var epoch = time.Unix(0, 0)

func dataKey(key []byte) []byte { return append([]byte(dataPrefix), key...) }

// A reader is a store or a snapshot of one.
type reader interface {
	Get(key []byte) ([]byte, error)
	Expires(key []byte) (time.Time, error)
}

// progress is written in the same atomic batch as each entry's data.
type progress struct {
	applied      uint64 // the index of the last entry
	clock        int64  // the cluster's time: the latest that any entry has carried
	lastDeadline int64  // no key expires later
}

func (p progress) encode() []byte {
	data := binary.BigEndian.AppendUint64(nil, p.applied)
	data = binary.BigEndian.AppendUint64(data, uint64(p.clock))
	return binary.BigEndian.AppendUint64(data, uint64(p.lastDeadline))
}

func readProgress(from reader) (progress, error) {
	data, err := from.Get([]byte(progressKey))
	switch {
	case errors.Is(err, engine.ErrNotFound):
		return progress{}, nil
	case err != nil:
		return progress{}, err
	case len(data) != 3*8:
		return progress{}, fmt.Errorf("%w: the state machine's applied index is unreadable", engine.ErrCorrupt)
	}
	number := binary.BigEndian.Uint64
	return progress{number(data), int64(number(data[8:])), int64(number(data[16:]))}, nil
}

// liveAt reports whether a key that expires then exists at the cluster's time clock.
func liveAt(clock int64, expires time.Time) bool {
	return expires.IsZero() || clock < expires.UnixNano()
}

// exists reports whether the user's key is live in from. It reads no large value, and
// asks for the cluster's time only if the key expires.
func exists(from reader, key []byte, now func(reader) (progress, error)) (bool, error) {
	expires, err := from.Expires(dataKey(key))
	switch {
	case errors.Is(err, engine.ErrNotFound):
		return false, nil
	case err != nil || expires.IsZero():
		return err == nil, err
	}
	p, err := now(from)
	return err == nil && liveAt(p.clock, expires), err
}
