package main

import (
	"context"
	"errors"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	tamisraft "github.com/tamisdb/tamis/adapter/raft"
)

// A node is one replica. Its directory holds raft's log, the keys, and snapshots.
type node struct {
	config
	logs      *tamisraft.LogStore
	keys      *tamisraft.StateMachine
	snapshots raft.SnapshotStore
	logger    hclog.Logger
	server    *raft.Raft
}

func serverID(node int) raft.ServerID { return raft.ServerID(strconv.Itoa(node)) }

func runNode(ctx context.Context, c config) (err error) {
	dir := c.nodeDir(c.node)
	n := &node{config: c, logger: hclog.New(&hclog.LoggerOptions{Name: filepath.Base(dir), Level: hclog.Error})}
	if n.logs, err = tamisraft.OpenLogStore(filepath.Join(dir, "log"), nil); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.logs.Close()) }()
	if n.keys, err = tamisraft.OpenStateMachine(filepath.Join(dir, "keys"), nil); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.keys.Close()) }()
	if n.snapshots, err = raft.NewFileSnapshotStoreWithLogger(dir, 2, n.logger); err != nil {
		return err
	}
	if err := n.startRaft(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.server.Shutdown().Error()) }()
	go n.keys.KeepTime(ctx, n.server)
	return n.serve(ctx)
}

func (n *node) startRaft(ctx context.Context) error {
	settings := raft.DefaultConfig()
	settings.LocalID, settings.Logger = serverID(n.node), n.logger
	settings.HeartbeatTimeout, settings.ElectionTimeout, settings.LeaderLeaseTimeout = n.timeout, n.timeout, n.timeout
	settings.SnapshotInterval, settings.SnapshotThreshold, settings.TrailingLogs = n.timeout, n.keep, n.keep
	// Keys that are as new as the newest snapshot need not be restored from it.
	newestFirst, err := n.snapshots.List()
	if err != nil {
		return err
	}
	settings.NoSnapshotRestoreOnStart = len(newestFirst) > 0 && n.keys.AppliedIndex() >= newestFirst[0].Index

	known, err := raft.HasExistingState(n.logs, n.logs, n.snapshots)
	if err != nil {
		return err
	}
	if !known && !n.bootstrap {
		if err := n.join(ctx); err != nil {
			return err
		}
	}
	transport, err := raft.NewTCPTransportWithLogger(n.raft[n.node-1], nil, 3, 10*time.Second, n.logger)
	if err != nil {
		return err
	}
	if !known && n.bootstrap {
		var all raft.Configuration
		for i, address := range n.raft {
			all.Servers = append(all.Servers, raft.Server{ID: serverID(i + 1), Address: raft.ServerAddress(address)})
		}
		err = raft.BootstrapCluster(settings, n.logs, n.logs, n.snapshots, transport, all)
	}
	if err == nil {
		n.server, err = raft.NewRaft(settings, n.keys, n.logs, n.logs, n.snapshots, transport)
	}
	if err != nil {
		return errors.Join(err, transport.Close())
	}
	return nil
}

// join has the leader remove this node and add it anew, before it speaks raft.
// It has forgotten the entries that it acknowledged, so it might otherwise help
// to elect a leader that lacks one. Once the removal is committed without it,
// nothing rests on its old promises.
func (n *node) join(ctx context.Context) error {
	log.Print("has no data, and asks the running nodes to take it in; a new cluster needs -bootstrap")
	client := &http.Client{Timeout: 2 * requestTimeout}
	for peer := 0; ; peer = (peer + 1) % len(n.http) {
		url := "http://" + n.http[peer] + "/join?node=" + strconv.Itoa(n.node)
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, nil)
		if err != nil {
			return err
		}
		if response, err := client.Do(request); err == nil {
			_ = response.Body.Close()
			if response.StatusCode == http.StatusNoContent {
				return nil
			}
		}
		select {
		case <-ctx.Done():
			return errors.New("stopped before it had joined")
		case <-time.After(n.timeout / 4):
		}
	}
}

// serve answers clients until ctx ends or the keys can no longer be written.
func (n *node) serve(ctx context.Context) error {
	listener, err := net.Listen("tcp", n.http[n.node-1])
	if err != nil {
		return err
	}
	web := &http.Server{
		Handler: n.handler(), MaxHeaderBytes: 8 << 10,
		ReadTimeout: requestTimeout, WriteTimeout: 2 * requestTimeout, IdleTimeout: time.Minute,
	}
	defer web.Close()
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	log.Printf("process %d serves http://%s", os.Getpid(), listener.Addr())
	for n.keys.Err() == nil {
		select {
		case <-ctx.Done():
			return nil
		case err := <-failed:
			return err
		case <-time.After(n.timeout):
		}
	}
	return n.keys.Err()
}
