package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/hashicorp/raft"

	tamisraft "github.com/tamisdb/tamis/adapter/raft"
	"github.com/tamisdb/tamis/engine"
)

const (
	maxKeyBytes    = 1024
	maxNameBytes   = 1024
	requestTimeout = 5 * time.Second
)

func (n *node) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /seen", withKey(n.look))
	mux.HandleFunc("POST /seen", withKey(n.claim))
	mux.HandleFunc("POST /join", n.admit)
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, fmt.Appendf(nil, "%v at entry %d\n", n.server.State(), n.keys.AppliedIndex()))
	})
	// A web page in the user's browser can reach loopback too.
	return http.NewCrossOriginProtection().Handler(mux)
}

func withKey(handle func(http.ResponseWriter, *http.Request, []byte)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		key := r.URL.Query().Get("key")
		if key == "" || len(key) > maxKeyBytes {
			http.Error(w, fmt.Sprintf("give ?key= with 1 to %d bytes, escaped for a URL", maxKeyBytes), http.StatusBadRequest)
			return
		}
		handle(w, r, []byte(key))
	}
}

func (n *node) look(w http.ResponseWriter, _ *http.Request, key []byte) {
	switch holder, err := n.keys.Get(key); {
	case errors.Is(err, engine.ErrNotFound):
		http.Error(w, "not seen", http.StatusNotFound)
	case err != nil:
		unavailable(w, err)
	default:
		reply(w, http.StatusOK, holder)
	}
}

func (n *node) claim(w http.ResponseWriter, r *http.Request, key []byte) {
	name, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxNameBytes))
	if err != nil {
		http.Error(w, fmt.Sprintf("the body must be a name of at most %d bytes: %v", maxNameBytes, err), http.StatusRequestEntityTooLarge)
		return
	}
	var batch tamisraft.Batch
	if query := r.URL.Query(); !query.Has("ttl") {
		err = batch.PutIfAbsent(key, name)
	} else if ttl, bad := time.ParseDuration(query.Get("ttl")); bad != nil {
		err = errors.New("ttl must be a duration, such as 90s or 24h")
	} else {
		err = batch.PutIfAbsentWithTTL(key, name, ttl)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
	defer cancel()
	added, err := n.keys.Commit(ctx, n.server, &batch)
	if err != nil {
		n.sendToLeader(w, r, err)
	} else if added[0] {
		reply(w, http.StatusCreated, name)
	} else if holder, err := n.keys.Get(key); err != nil {
		unavailable(w, err) // as when the key expired just after the commit
	} else {
		reply(w, http.StatusOK, holder)
	}
}

// admit is the leader's side of join.
func (n *node) admit(w http.ResponseWriter, r *http.Request) {
	node, err := strconv.Atoi(r.URL.Query().Get("node"))
	if err != nil || node < 1 || node > len(n.raft) || node == n.node {
		http.Error(w, fmt.Sprintf("give ?node= from 1 to %d, and not this node", len(n.raft)), http.StatusBadRequest)
		return
	}
	err = n.server.RemoveServer(serverID(node), 0, requestTimeout).Error()
	if err == nil {
		err = n.server.AddVoter(serverID(node), raft.ServerAddress(n.raft[node-1]), 0, requestTimeout).Error()
	}
	if err != nil {
		n.sendToLeader(w, r, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// sendToLeader answers a request that raft failed with err.
func (n *node) sendToLeader(w http.ResponseWriter, r *http.Request, err error) {
	address, _ := n.server.LeaderWithID()
	if leader := slices.Index(n.raft, string(address)); leader >= 0 && errors.Is(err, raft.ErrNotLeader) {
		http.Redirect(w, r, "http://"+n.http[leader]+r.URL.RequestURI(), http.StatusTemporaryRedirect)
	} else {
		unavailable(w, err)
	}
}

func unavailable(w http.ResponseWriter, err error) {
	http.Error(w, err.Error()+"; send the request again", http.StatusServiceUnavailable)
}

// reply sends text that a client may have chosen, in a way that no browser takes for a page.
func reply(w http.ResponseWriter, status int, text []byte) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(text)
}
