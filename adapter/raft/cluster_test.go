package raft

import (
	"encoding/json"
	"io"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// A cluster is three raft servers with real log stores, joined in memory.
type cluster struct {
	t       *testing.T
	servers [3]server
}

type server struct {
	*raft.Raft
	dir       string
	logs      *LogStore
	snapshots *raft.InmemSnapshotStore
	transport *raft.InmemTransport
}

func newCluster(t *testing.T, machine func(i int) raft.FSM) *cluster {
	c := &cluster{t: t}
	var members raft.Configuration
	for i := range c.servers {
		c.wipe(i)
		name := strconv.Itoa(i)
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(name), Address: raft.ServerAddress(name)})
	}
	for i := range c.servers {
		c.start(i, machine(i))
	}
	must(t, c.servers[0].BootstrapCluster(members).Error())
	return c
}

func (c *cluster) wipe(i int) {
	c.servers[i].dir, c.servers[i].snapshots = c.t.TempDir(), raft.NewInmemSnapshotStore()
}

func (c *cluster) start(i int, machine raft.FSM) {
	s := &c.servers[i]
	s.logs = openLog(c.t, s.dir)
	_, s.transport = raft.NewInmemTransport(raft.ServerAddress(strconv.Itoa(i)))
	for j := range c.servers {
		if peer := c.servers[j].transport; peer != nil && j != i {
			s.transport.Connect(peer.LocalAddr(), peer)
			peer.Connect(s.transport.LocalAddr(), s.transport)
		}
	}
	config := raft.DefaultConfig()
	config.LocalID, config.Logger, config.TrailingLogs = raft.ServerID(strconv.Itoa(i)), hclog.NewNullLogger(), 5
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = 50*time.Millisecond, 50*time.Millisecond, 50*time.Millisecond
	config.CommitTimeout = 5 * time.Millisecond
	r, err := raft.NewRaft(config, machine, s.logs, s.logs, s.snapshots, s.transport)
	must(c.t, err)
	s.Raft = r
	c.t.Cleanup(func() { must(c.t, r.Shutdown().Error()) })
}

func (c *cluster) stop(i int) {
	s := &c.servers[i]
	for j := range c.servers {
		c.servers[j].transport.Disconnect(s.transport.LocalAddr())
	}
	must(c.t, s.Shutdown().Error())
	must(c.t, s.logs.Close())
}

// onLeader calls do until it succeeds on a leader, since a busy machine can
// cause an election at any moment. It returns that leader.
func (c *cluster) onLeader(do func(i int) error) (leader int) {
	c.t.Helper()
	eventually(c.t, "a leader takes the call", func() bool {
		leader = slices.IndexFunc(c.servers[:], func(s server) bool { return s.State() == raft.Leader })
		return leader >= 0 && do(leader) == nil
	})
	return leader
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

// A journal is a state machine that lists its commands. It leaves out an
// immediate repeat, which is a retry.
type journal struct {
	mu    sync.Mutex // guards lines
	lines []string
}

func (j *journal) read() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.lines)
}

func (j *journal) Apply(log *raft.Log) any {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = slices.Compact(append(j.lines, string(log.Data)))
	return nil
}

func (j *journal) Snapshot() (raft.FSMSnapshot, error) { return &journal{lines: j.read()}, nil }

func (j *journal) Persist(sink raft.SnapshotSink) error { return json.NewEncoder(sink).Encode(j.lines) }

func (j *journal) Release() {}

func (j *journal) Restore(r io.ReadCloser) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return json.NewDecoder(r).Decode(&j.lines)
}

func TestClusterKeepsEveryCommandThroughFailoverSnapshotsAndRestart(t *testing.T) {
	var journals [3]*journal
	fresh := func(i int) raft.FSM {
		journals[i] = new(journal)
		return journals[i]
	}
	c := newCluster(t, fresh)
	var want []string
	write := func(n int) (leader int) {
		for range n {
			line := strconv.Itoa(len(want))
			leader = c.onLeader(func(i int) error { return c.servers[i].Apply([]byte(line), 0).Error() })
			want = append(want, line)
		}
		return leader
	}
	agree := func(servers ...int) {
		for _, i := range servers {
			eventually(t, "every command is applied", func() bool { return slices.Equal(journals[i].read(), want) })
		}
	}

	write(20)
	agree(0, 1, 2)
	down := write(1)
	c.stop(down)
	write(40)
	for _, i := range []int{(down + 1) % 3, (down + 2) % 3} {
		agree(i)
		must(t, c.servers[i].Snapshot().Error())
		if first, err := c.servers[i].logs.FirstIndex(); first < 50 || err != nil {
			t.Fatalf("after a snapshot the log starts at %d: %v", first, err)
		}
	}

	// The entries that it missed are gone, so it needs a snapshot.
	c.start(down, fresh(down))
	write(10)
	agree(0, 1, 2)
	if first, err := c.servers[down].logs.FirstIndex(); first < 50 || err != nil {
		t.Fatalf("after installing a snapshot the log starts at %d: %v", first, err)
	}

	for i := range c.servers {
		c.stop(i)
	}
	for i := range c.servers {
		c.start(i, fresh(i))
	}
	write(1)
	agree(0, 1, 2)
}
