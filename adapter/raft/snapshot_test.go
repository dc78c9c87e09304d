package raft

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tamisdb/tamis/engine"
	"github.com/tamisdb/tamis/internal/store/manifest"
)

type memorySink struct{ bytes.Buffer }

func (*memorySink) ID() string    { return "" }
func (*memorySink) Cancel() error { return nil }
func (*memorySink) Close() error  { return nil }

func capture(t *testing.T, m *StateMachine) (persist func() []byte) {
	s, err := m.Snapshot()
	must(t, err)
	return func() []byte {
		defer s.Release()
		var sink memorySink
		must(t, s.Persist(&sink))
		return sink.Bytes()
	}
}

func restore(m *StateMachine, stream []byte) error {
	return m.Restore(io.NopCloser(bytes.NewReader(stream)))
}

func TestSnapshotKeepsKeysThatExpireWhileItIsWritten(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	applyNext(t, m, noon, claiming(t, "k", "v", time.Minute))
	persist := capture(t, m)
	applyNext(t, m, noon.Add(time.Hour), new(Batch))
	must(t, m.db.Compact(t.Context(), nil, nil))
	wantContents(t, m, nil)
	stream := persist()
	applyNext(t, m, noon.Add(2*time.Hour), claiming(t, "later", "v", 0))
	for _, into := range []*StateMachine{openMachine(t, t.TempDir(), nil), m} {
		must(t, restore(into, stream))
		wantContents(t, into, map[string]string{"k": "v"})
		if into.AppliedIndex() != 1 {
			t.Errorf("the snapshot is at entry %d", into.AppliedIndex())
		}
	}
}

func TestBadSnapshotChangesNothing(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	applyNext(t, m, noon, claiming(t, "old", "v", 0))
	stream := capture(t, m)()
	applyNext(t, m, noon, claiming(t, "new", "v", time.Hour))
	newer := slices.Clone(stream)
	newer[len(snapshotMagic)]++
	for i, bad := range [][]byte{nil, stream[:len(stream)/2], stream[:len(stream)-1], stream[len(snapshotMagic)+1:], newer} {
		if restore(m, bad) == nil || m.AppliedIndex() != 2 {
			t.Fatalf("bad snapshot %d was taken in", i)
		}
		wantContents(t, m, map[string]string{"old": "v", "new": "v"})
	}
}

func TestNoSnapshotIsNewerThanItsIndex(t *testing.T) {
	m := openMachine(t, t.TempDir(), nil)
	applyNext(t, m, noon, new(Batch))
	applyNext(t, m, noon, new(Batch))
	wantError(t, m.Apply(entryAt(1, noon, new(Batch))).(outcome).err, engine.ErrInvalid)
	if _, err := m.Snapshot(); err == nil {
		t.Error("a snapshot was taken in the middle of a replay")
	}
	m.Apply(entryAt(2, noon, new(Batch)))
	capture(t, m)()
}

// A fullSink takes only so many bytes.
type fullSink struct {
	raft.SnapshotSink
	room      int
	cancelled bool
}

var errFull = errors.New("the sink is full")

func (s *fullSink) Write(data []byte) (int, error) {
	if s.room -= len(data); s.room < 0 {
		return 0, errFull
	}
	return len(data), nil
}

func (s *fullSink) Cancel() error {
	s.cancelled = true
	return nil
}

func TestSnapshotThatIsNotWrittenOutLetsGoOfItsFiles(t *testing.T) {
	dir := t.TempDir()
	m := openMachine(t, dir, nil)
	applyNext(t, m, noon, claiming(t, "k", "v", 0))
	must(t, m.db.Flush())
	tables, err := filepath.Glob(filepath.Join(dir, "*"+manifest.TableExt))
	if err != nil || len(tables) != 1 {
		t.Fatal(tables, err)
	}

	unread, err := m.Snapshot()
	must(t, err)
	failed, err := m.Snapshot()
	must(t, err)
	sink := &fullSink{room: 100}
	if wantError(t, failed.Persist(sink), errFull); !sink.cancelled {
		t.Error("the sink was not cancelled")
	}
	applyNext(t, m, noon, claiming(t, "later", "v", 0))
	must(t, m.db.Compact(t.Context(), nil, nil))
	unread.Release()
	failed.Release()
	eventually(t, "the old table is removed", func() bool {
		_, err := os.Stat(tables[0])
		return errors.Is(err, fs.ErrNotExist)
	})

	must(t, m.Close())
	_, err = m.Snapshot()
	wantError(t, err, engine.ErrClosed)
}
