package raft

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/tamisdb/tamis/engine"
)

const stablePrefix = 's'

func stableKey(key []byte) []byte { return append([]byte{stablePrefix}, key...) }

// Set sets the value of key in the stable store, whose keys are apart from the log.
func (s *LogStore) Set(key, value []byte) error {
	if err := s.db.Put(stableKey(key), value); err != nil {
		return err
	}
	// A server that forgot its vote could elect two leaders in one term.
	return s.db.Sync()
}

// Get returns the value of key in the stable store, or nil and no error if it has none.
func (s *LogStore) Get(key []byte) ([]byte, error) {
	value, _, err := s.lookup(key)
	return value, err
}

// SetUint64 is Set for a number.
func (s *LogStore) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 returns the number that SetUint64 gave key, or 0 and no error if it has none.
func (s *LogStore) GetUint64(key []byte) (uint64, error) {
	value, found, err := s.lookup(key)
	if !found {
		return 0, err
	}
	if len(value) != 8 {
		return 0, fmt.Errorf("%w: the value of %.40q has %d bytes, and is no number; read it with Get", engine.ErrInvalid, key, len(value))
	}
	return binary.BigEndian.Uint64(value), nil
}

func (s *LogStore) lookup(key []byte) (value []byte, found bool, err error) {
	value, err = s.db.Get(stableKey(key))
	if errors.Is(err, engine.ErrNotFound) {
		return nil, false, nil
	}
	return value, err == nil, err
}
