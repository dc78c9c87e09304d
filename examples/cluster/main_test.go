package main

import (
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// With this variable set, the test binary is the program.
const asProgram = "CLUSTER_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) == "" {
		m.Run()
		return
	}
	main()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A cluster has a directory and free loopback ports for three nodes.
type cluster struct {
	config
	t      *testing.T
	output *os.File
	client *http.Client
	giveUp time.Time
}

// reserve returns free addresses that stay free while a node is down. The test keeps
// each port on 127.0.0.1, so that the system gives it to nobody else, and the node
// takes it on 127.0.0.2. Where that is not loopback, the port is only likely to stay free.
func reserve(t *testing.T, count int) (addresses []string) {
	for range count {
		held, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		t.Cleanup(func() { _ = held.Close() })
		address := held.Addr().String()
		if runtime.GOOS == "linux" || runtime.GOOS == "windows" {
			address = strings.Replace(address, "127.0.0.1", "127.0.0.2", 1)
		} else {
			defer held.Close()
		}
		addresses = append(addresses, address)
	}
	return addresses
}

func newCluster(t *testing.T) *cluster {
	addresses := reserve(t, 6)
	output, err := os.OpenFile(filepath.Join(t.TempDir(), "output"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(t, err)
	transport := &http.Transport{MaxIdleConnsPerHost: 8}
	t.Cleanup(func() {
		transport.CloseIdleConnections()
		if _ = output.Close(); t.Failed() {
			text, _ := os.ReadFile(output.Name())
			t.Logf("the nodes said:\n%s", text)
		}
	})
	return &cluster{
		config{dir: t.TempDir(), http: addresses[:3], raft: addresses[3:]},
		t, output, &http.Client{Transport: transport, Timeout: 10 * time.Second}, time.Now().Add(time.Minute),
	}
}

// start runs the program, and returns a function that signals it and waits for its end.
func (c *cluster) start(flags ...string) (stop func(os.Signal) error) {
	program, err := os.Executable()
	must(c.t, err)
	cmd := exec.Command(program, append(flags,
		"-http", strings.Join(c.http, ","), "-raft", strings.Join(c.raft, ","), "-timeout", "100ms", "-keep", "20", c.dir)...)
	cmd.Env, cmd.Stderr = append(os.Environ(), asProgram+"=1"), c.output
	must(c.t, cmd.Start())
	wait := sync.OnceValue(cmd.Wait)
	stop = func(signal os.Signal) error {
		if cmd.Process.Signal(signal) != nil {
			_ = cmd.Process.Kill()
		}
		return wait()
	}
	c.t.Cleanup(func() { _ = stop(os.Interrupt) })
	return stop
}

// call returns the status 0 if no whole answer came.
func (c *cluster) call(method string, node int, target, body string) (status int, answer string) {
	request, err := http.NewRequest(method, "http://"+c.http[node]+target, strings.NewReader(body))
	if err != nil {
		return 0, err.Error()
	}
	response, err := c.client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(text)
}

// claim tries one node after another until it learns who holds the key.
func (c *cluster) claim(node int, query, name string) (won bool, holder string) {
	for ; time.Now().Before(c.giveUp); node++ {
		status, answer := c.call("POST", node%3, "/seen?"+query, name)
		if status == http.StatusCreated || status == http.StatusOK {
			return status == http.StatusCreated, answer
		}
		time.Sleep(5 * time.Millisecond)
	}
	c.t.Errorf("no node took the claim %s", query)
	return false, ""
}

func (c *cluster) eventually(what string, done func() bool) {
	c.t.Helper()
	for ; !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(c.giveUp) {
			c.t.Fatal("gave up waiting until", what)
		}
	}
}

func (c *cluster) leader() (node int) {
	c.eventually("there is a leader", func() bool {
		node = (node + 1) % 3
		_, status := c.call("GET", node, "/status", "")
		return strings.HasPrefix(status, "Leader")
	})
	return node
}

func (c *cluster) wantHolder(node int, key, want string) {
	c.t.Helper()
	c.eventually(fmt.Sprintf("node %d has %s", node+1, key), func() bool {
		status, holder := c.call("GET", node, "/seen?key="+key, "")
		if status == http.StatusOK && holder != want {
			c.t.Fatalf("node %d says that %s holds %s, and clients were told %s", node+1, holder, key, want)
		}
		return status == http.StatusOK
	})
}

func (c *cluster) hasSnapshot(node int) bool {
	entries, _ := os.ReadDir(filepath.Join(c.nodeDir(node+1), "snapshots"))
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return filepath.Ext(e.Name()) != ".tmp" })
}

func TestEachKeyHasOneWinnerThroughKilledLeadersAndALostDisk(t *testing.T) {
	c := newCluster(t)
	var stop [3]func(os.Signal) error
	for i := range stop {
		stop[i] = c.start("-bootstrap", "-node", strconv.Itoa(i+1))
	}

	// All clients race for the same keys, in the same order.
	type answer struct {
		won    bool
		holder string
	}
	var answers [4][]answer
	var claims atomic.Int64
	var enough atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer enough.Store(true)
	for client := range answers {
		clients.Go(func() {
			for key := 0; !enough.Load() && !t.Failed(); key++ {
				won, holder := c.claim(client+key, fmt.Sprint("key=", key), strconv.Itoa(client))
				answers[client] = append(answers[client], answer{won, holder})
				claims.Add(1)
			}
		})
	}
	load := func() {
		target := claims.Load() + 150
		c.eventually("more claims are answered", func() bool { return claims.Load() >= target })
	}

	load()
	lost := c.leader()
	_ = stop[lost](os.Kill)
	must(t, os.RemoveAll(c.nodeDir(lost+1)))
	load()
	c.eventually("the others have cut their logs", func() bool { return c.hasSnapshot((lost+1)%3) && c.hasSnapshot((lost+2)%3) })
	stop[lost] = c.start("-node", strconv.Itoa(lost+1))
	c.eventually("the empty node has keys again", func() bool {
		status, _ := c.call("GET", lost, "/seen?key=0", "")
		return status == http.StatusOK
	})

	// With another node down, nothing is committed without the one that came back.
	next := c.leader()
	if next == lost {
		next = (lost + 1) % 3
	}
	_ = stop[next](os.Kill)
	load()
	stop[next] = c.start("-node", strconv.Itoa(next+1))
	load()
	enough.Store(true)
	clients.Wait()

	holders, winners := map[int]string{}, map[int]int{}
	for client, list := range answers {
		for key, a := range list {
			if holder, told := holders[key]; told && holder != a.holder || a.won && a.holder != strconv.Itoa(client) {
				t.Fatalf("key %d: client %d was told %+v, and another that %q holds it", key, client, a, holder)
			}
			if holders[key] = a.holder; a.won {
				winners[key]++
			}
		}
	}
	for key, holder := range holders {
		// A kill can swallow the 201, and the winner then finds its own name on the retry.
		if winners[key] > 1 {
			t.Errorf("key %d was won %d times", key, winners[key])
		}
		for node := range 3 {
			c.wantHolder(node, strconv.Itoa(key), holder)
		}
	}
	if len(winners) == 0 {
		t.Error("no claim was told that it won")
	}
	t.Logf("%d claims of %d keys, of which %d were won with a 201", claims.Load(), len(holders), len(winners))
}

func TestOneCommandStartsAClusterThatKeepsItsKeys(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("one process cannot send Ctrl-C to another")
	}
	c := newCluster(t)
	stop := c.start()
	c.claim(0, "key=kept", "alice")
	for _, bad := range []struct {
		target, body string
		want         int
	}{
		{"/seen", "", http.StatusBadRequest},
		{"/seen?key=" + strings.Repeat("k", maxKeyBytes+1), "", http.StatusBadRequest},
		{"/seen?key=" + strings.Repeat("k", 20<<10), "", http.StatusRequestHeaderFieldsTooLarge},
		{"/seen?key=k", strings.Repeat("n", maxNameBytes+1), http.StatusRequestEntityTooLarge},
		{"/seen?key=k&ttl=soon", "", http.StatusBadRequest},
		{"/seen?key=k&ttl=-1s", "", http.StatusBadRequest},
		{"/join?node=4", "", http.StatusBadRequest},
	} {
		if status, answer := c.call("POST", c.leader(), bad.target, bad.body); status != bad.want {
			t.Errorf("%.40s: %d %s, want %d", bad.target, status, answer, bad.want)
		}
	}
	for node := range 3 {
		c.wantHolder(node, "kept", "alice")
	}
	must(t, stop(os.Interrupt))

	must(t, os.RemoveAll(c.nodeDir(1)))
	c.start()
	if won, holder := c.claim(0, "key=kept", "bob"); won || holder != "alice" {
		t.Errorf("after a restart %q holds the key", holder)
	}
	c.wantHolder(0, "kept", "alice")
	c.claim(0, "key=brief&ttl=1ns", "alice")
	if _, holder := c.claim(0, "key=brief", "bob"); holder != "bob" {
		t.Errorf("%q holds a key that has expired", holder)
	}
}

// These arguments are only parsed. Nothing listens or connects.
func TestFlagsKeepToLoopbackUnlessToldOtherwise(t *testing.T) {
	for args, want := range map[string]string{
		"d":                                         "",
		"-http [::1]:1 -raft 127.0.0.2:1 d":         "",
		"-http 192.0.2.1:1 -raft [::1]:2 d":         "no authentication",
		"-http [::1]:1 -raft 192.0.2.1:2 d":         "no authentication",
		"-public -http 192.0.2.1:1 -raft [::1]:2 d": "",
		"-http :1 -raft [::1]:2 d":                  "not the IP address",
		"-http [::1]:1 -raft [::1]:1 d":             "twice",
		"-http [::1]:1 d":                           "one of each",
		"-node 4 d":                                 "from 1 to 3",
		"-bootstrap d":                              "needs -node",
		"-timeout 0 d":                              "at least",
		"":                                          "one directory",
	} {
		_, err := parse(flag.NewFlagSet("", flag.ContinueOnError), strings.Fields(args))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}
