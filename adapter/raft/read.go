package raft

import (
	"cmp"
	"iter"

	"github.com/tamisdb/tamis/engine"
)

// Get returns this server's value of key, which the caller owns, or engine.ErrNotFound.
func (m *StateMachine) Get(key []byte) (value []byte, err error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	err = m.view(func(s *engine.Snapshot) error {
		value = nil
		has, err := exists(s, key, readProgress)
		if !has {
			return cmp.Or(err, engine.ErrNotFound)
		}
		value, err = s.Get(dataKey(key))
		return err
	})
	return value, err
}

// Has reports whether key has a value on this server. It reads no large value.
func (m *StateMachine) Has(key []byte) (has bool, err error) {
	if err := checkKey(key); err != nil {
		return false, err
	}
	err = m.view(func(s *engine.Snapshot) (err error) {
		has, err = exists(s, key, readProgress)
		return err
	})
	return has, err
}

// Scan ranges over this server's keys, as engine.DB.Scan does.
func (m *StateMachine) Scan(opts *engine.IterOptions) iter.Seq2[*engine.Entry, error] {
	stored := *cmp.Or(opts, &engine.IterOptions{})
	stored.Lower, stored.Prefix = dataKey(stored.Lower), dataKey(stored.Prefix)
	if stored.Upper != nil {
		stored.Upper = dataKey(stored.Upper)
	}
	return func(yield func(*engine.Entry, error) bool) {
		if err := m.scan(&stored, yield); err != nil {
			yield(nil, err)
		}
	}
}

func (m *StateMachine) scan(stored *engine.IterOptions, yield func(*engine.Entry, error) bool) error {
	var it *engine.Iterator
	var p progress
	release := func() {
		if it != nil {
			_ = it.Close() // its error is Err, which is returned below
		}
	}
	defer release()
	// Once an iterator is made, the horizon no longer matters to it.
	err := m.view(func(s *engine.Snapshot) (err error) {
		release()
		if p, err = readProgress(s); err != nil {
			return err
		}
		it, err = s.NewIterator(stored)
		return err
	})
	if err != nil {
		return err
	}
	var e engine.Entry
	for it.Next() {
		e = engine.Entry{Key: it.Key()[len(dataPrefix):], Value: it.Value(), Expires: it.Expires()}
		if liveAt(p.clock, e.Expires) && !yield(&e, nil) {
			break
		}
	}
	return it.Err()
}

// view calls read with a snapshot of the store. Keys go on expiring in a snapshot,
// so if the horizon moves meanwhile, it reads again.
func (m *StateMachine) view(read func(s *engine.Snapshot) error) error {
	for {
		if err := m.Err(); err != nil {
			return err
		}
		before := m.horizon.time.Load()
		s, err := m.db.NewSnapshot()
		if err != nil {
			return err
		}
		err = read(s)
		if _ = s.Close(); m.horizon.time.Load() == before {
			return err
		}
	}
}
