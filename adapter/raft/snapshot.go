package raft

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
)

// snapshotMagic comes before the backup stream. It lets Restore refuse the
// backup of some other store, or of a later layout, before anything is replaced.
const snapshotMagic = "tamis raft snapshot\x00"

// Snapshot captures the store without copying it. Raft then writes it out as a
// backup stream, while entries go on being applied.
func (m *StateMachine) Snapshot() (raft.FSMSnapshot, error) {
	if err := m.Err(); err != nil {
		return nil, err
	}
	if m.replaying {
		// Raft would label the snapshot with an index older than its contents.
		return nil, fmt.Errorf("no snapshot can be taken until raft has replayed its log up to entry %d", m.AppliedIndex())
	}
	return startSnapshot(m.db)
}

// A snapshot is a backup that waits at its first write until Persist reads on.
type snapshot struct {
	stream *bufio.Reader
	pipe   io.Closer
	ended  chan struct{}
}

// startSnapshot returns once the backup has chosen its moment, which it does before
// it writes. The backup copies the store's files as they were then, so it keeps
// even the keys that expire before it is read.
func startSnapshot(db *engine.DB) (raft.FSMSnapshot, error) {
	r, w := io.Pipe()
	s := &snapshot{bufio.NewReaderSize(r, 64<<10), r, make(chan struct{})}
	go func() {
		defer close(s.ended)
		w.CloseWithError(db.Backup(context.Background(), w))
	}()
	if _, err := s.stream.Peek(1); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *snapshot) Persist(sink raft.SnapshotSink) error {
	_, err := sink.Write(append([]byte(snapshotMagic), layoutVersion))
	if err == nil {
		_, err = s.stream.WriteTo(sink)
	}
	if err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

// Release ends a backup that was not read to its end, by failing its next write.
func (s *snapshot) Release() {
	_ = s.pipe.Close()
	<-s.ended
}

// Restore replaces the store with a snapshot in one atomic step. A snapshot
// that is cut or damaged changes nothing.
func (m *StateMachine) Restore(from io.ReadCloser) error {
	if err := readSnapshotHeader(from); err != nil {
		return err
	}
	// The snapshot may be from an earlier time, when more keys were live.
	m.horizon.time.Store(0)
	failure := m.db.Replace(context.Background(), from)
	// The store is asked even after a failure, which may have come after the atomic step.
	if err := m.load(); err != nil {
		return errors.Join(failure, m.stop("restoring a snapshot", err))
	}
	if failure != nil {
		return fmt.Errorf("restoring a raft snapshot: %w", failure)
	}
	m.replaying = false
	m.failure.Store(nil)
	return nil
}

func readSnapshotHeader(from io.Reader) error {
	var header [len(snapshotMagic) + 1]byte
	if _, err := io.ReadFull(from, header[:]); err != nil {
		return fmt.Errorf("reading the start of a raft snapshot: %w", err)
	}
	if string(header[:len(snapshotMagic)]) != snapshotMagic {
		return fmt.Errorf("%w: the raft snapshot was not taken by a Tamis state machine", engine.ErrInvalid)
	}
	if version := header[len(snapshotMagic)]; version > layoutVersion {
		return fmt.Errorf("%w: the raft snapshot has layout %d, and this release reads up to %d", engine.ErrNewerFormat, version, layoutVersion)
	}
	return nil
}
