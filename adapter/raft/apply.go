package raft

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// An outcome is what Apply tells Commit.
type outcome struct {
	added []bool
	err   error
}

// Apply applies a committed log entry, unless the store already has it. A
// command that is not a batch changes no key, on any server.
func (m *StateMachine) Apply(log *raft.Log) any {
	if err := m.Err(); err != nil {
		return outcome{err: err}
	}
	applied := m.AppliedIndex()
	if m.replaying = log.Index < applied; log.Index <= applied {
		return outcome{err: fmt.Errorf("%w: log entry %d is new, but the state machine is already at %d; start it on an empty directory", engine.ErrInvalid, log.Index, applied)}
	}
	c, refusal := decodeCommand(log.Data)
	// A server of a later release would apply this entry, so it cannot be passed over.
	if errors.Is(refusal, engine.ErrNewerFormat) {
		return outcome{err: m.stop(fmt.Sprint("reading log entry ", log.Index), refusal)}
	}
	added, err := m.apply(log.Index, c)
	if err != nil {
		return outcome{err: m.stop(fmt.Sprint("applying log entry ", log.Index), err)}
	}
	return outcome{added, refusal}
}

func (m *StateMachine) apply(index uint64, c command) (added []bool, err error) {
	d := draft{db: m.db, batch: m.db.NewBatch(), progress: *m.progress.Load(), touched: map[string]touch{}}
	d.progress.applied, d.progress.clock = index, max(d.progress.clock, c.time)
	for _, w := range c.writes {
		if w.kind == putIfAbsent {
			present, err := d.has(w.key)
			if err != nil {
				return nil, err
			}
			if added = append(added, !present); present {
				continue
			}
		}
		if err := d.add(w); err != nil {
			return nil, err
		}
	}
	p := d.progress
	if err := d.batch.Put([]byte(progressKey), p.encode()); err != nil {
		return nil, err
	}
	if err := d.batch.Commit(); err != nil {
		return nil, err
	}
	m.progress.Store(&p)
	return added, m.horizon.follow(m.db, p.clock)
}

// A draft is the engine's batch for one log entry, with enough memory of its
// writes to say whether a key will exist after them.
type draft struct {
	db       *engine.DB
	batch    *engine.Batch
	progress progress
	touched  map[string]touch
	ranges   []write
}

// A touch is the last write to one key.
type touch struct {
	present      bool
	rangesBefore int
}

func (d *draft) has(key []byte) (bool, error) {
	last, touched := d.touched[string(key)]
	for _, w := range d.ranges[last.rangesBefore:] {
		if w.covers(key) {
			return false, nil
		}
	}
	if touched {
		return last.present, nil
	}
	return exists(d.db, key, func(reader) (progress, error) { return d.progress, nil })
}

func (d *draft) add(w write) error {
	if w.isRange() {
		d.ranges = append(d.ranges, w)
	} else {
		d.touched[string(w.key)] = touch{w.kind != deleteKey, len(d.ranges)}
	}
	key := dataKey(w.key)
	switch {
	case w.kind == deleteKey:
		return d.batch.Delete(key)
	case w.kind == deleteRange:
		return d.batch.DeleteRange(key, dataKey(w.value))
	case w.kind == deleteFrom:
		return d.batch.DeleteRange(key, []byte(dataEnd))
	case w.ttl == 0:
		return d.batch.Put(key, w.value)
	}
	deadline := d.progress.clock + min(int64(w.ttl), math.MaxInt64-d.progress.clock)
	d.progress.lastDeadline = max(d.progress.lastDeadline, deadline)
	return d.batch.Add(engine.Write{Kind: engine.WritePut, Key: key, Value: w.value, Expires: time.Unix(0, deadline)})
}
