package raft

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// StateMachine is a raft.FSM that keeps ordered keys and values in a Tamis
// store. Write with Commit, on the leader. Read on any server: a read sees whole
// batches in the cluster's order, but perhaps not the latest. On the leader,
// committing an empty batch first makes a read current.
//
// Keys expire by the cluster's time, not by each server's. That is the latest
// time at which a leader has committed a batch, so it never goes back, and
// servers that have applied the same entries agree on which keys exist.
// KeepTime moves it on while nobody writes.
//
// It is safe for concurrent use. Apply, Snapshot and Restore are for raft alone.
type StateMachine struct {
	db        *engine.DB
	wallClock func() time.Time
	horizon   horizon
	progress  atomic.Pointer[progress] // as in the store
	failure   atomic.Pointer[error]
	// replaying means that raft is sending entries which the store already has.
	// Only raft's calls use it, and they come one at a time.
	replaying bool
}

var _ raft.FSM = (*StateMachine)(nil)

// OpenStateMachine opens the state machine in dir, and creates it if dir is
// missing or empty. It refuses a store that holds anything else. Nil options
// mean the defaults.
//
// Durability is ignored: after a crash, raft's log supplies the writes that the
// store lost. Clock gives the time that this server proposes when it leads.
func OpenStateMachine(dir string, opts *engine.Options) (*StateMachine, error) {
	own := *cmp.Or(opts, &engine.Options{})
	if own.ReadOnly || own.Follow {
		return nil, fmt.Errorf("%w: a state machine writes to its store, so it cannot be ReadOnly or Follow", engine.ErrInvalid)
	}
	m := &StateMachine{wallClock: own.Clock}
	if m.wallClock == nil {
		m.wallClock = time.Now
	}
	own.Durability, own.Clock = engine.Buffered, m.horizon.now
	var err error
	if m.db, err = openAs(machineRole, dir, &own); err != nil {
		return nil, err
	}
	if err := m.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), m.db.Close())
	}
	return m, nil
}

const machineRole = "state machine"

// load takes up the progress that the store holds.
func (m *StateMachine) load() error {
	p, err := readProgress(m.db)
	if err != nil {
		return err
	}
	m.progress.Store(&p)
	return m.horizon.follow(m.db, p.clock)
}

// Commit replicates a batch through r, which must be the raft that runs m, and
// returns once this server has applied it. It reports, for each PutIfAbsent of
// the batch in order, whether the key was added.
//
// On a server that is not the leader it writes nothing, and the error is
// raft.ErrNotLeader. After any other error, that of ctx included, the cluster may
// still apply the batch. To learn whether a PutIfAbsent then won, give it a value
// that is yours alone, commit it again, and read the key.
func (m *StateMachine) Commit(ctx context.Context, r *raft.Raft, b *Batch) (added []bool, err error) {
	if err := cmp.Or(ctx.Err(), m.Err()); err != nil {
		return nil, err
	}
	data := encodeCommand(b, m.wallClock())
	done := make(chan outcome, 1)
	// Raft's calls take no context.
	go func() {
		future := r.Apply(data, 0)
		if err := future.Error(); err != nil {
			done <- outcome{err: err}
		} else if o, ok := future.Response().(outcome); ok {
			done <- o
		} else {
			done <- outcome{err: fmt.Errorf("%w: that raft runs another kind of state machine", engine.ErrInvalid)}
		}
	}()
	select {
	case o := <-done:
		return o.added, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// AppliedIndex returns the index of the last log entry that the store holds.
//
// At its start raft replaces the store with its newest snapshot. To spare it
// that, set NoSnapshotRestoreOnStart, but only if AppliedIndex is at least the
// index of that snapshot: otherwise the writes between the two would be missing.
func (m *StateMachine) AppliedIndex() uint64 { return m.progress.Load().applied }

// Err returns the error that stopped the state machine, or nil.
//
// It stops if it cannot apply an entry, as on a full disk, since going on without
// that entry would make it differ from the other servers. Reads, commits and
// snapshots then fail. Shut raft down, mend the cause and open it again: it
// resumes at that entry.
func (m *StateMachine) Err() error {
	if err := m.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (m *StateMachine) stop(doing string, cause error) error {
	err := fmt.Errorf("the state machine stopped while %s, and must be opened again: %w", doing, cause)
	m.failure.Store(&err)
	return err
}

// Stats returns the statistics of the store beneath.
func (m *StateMachine) Stats() engine.Stats { return m.db.Stats() }

// Close closes the store. Shut raft down first.
func (m *StateMachine) Close() error { return m.db.Close() }
