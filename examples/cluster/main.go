// Cluster is a "have we seen this key" service, replicated over three processes
// with raft. It goes on answering while any one of them is down.
//
//	go run ./examples/cluster data
//	curl -L -d alice 'http://127.0.0.1:7001/seen?key=order-17&ttl=1h'
//	curl 'http://127.0.0.1:7002/seen?key=order-17'
//
// A POST claims a key for the name in its body, forever or for a ttl. The answer
// is the name that holds the key, with status 201 if this request won it and 200
// if not. After a 503 or no answer, send the request again and compare the names.
// A GET asks one node's own copy, which may lag, and is 404 for an unseen key.
//
// There is no authentication and no encryption: whoever reaches a port can read
// and change everything. So it keeps to loopback addresses unless -public is given.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// config is the same on every node, but for node and bootstrap.
type config struct {
	dir        string
	http, raft []string // the addresses of each node
	node       int      // counted from 1; 0 starts them all
	bootstrap  bool
	timeout    time.Duration
	keep       uint64
}

func main() {
	log.SetFlags(0)
	c, err := parse(flag.CommandLine, os.Args[1:])
	if err == nil {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		if c.node == 0 {
			err = launch(ctx, c, os.Args[1:])
		} else {
			log.SetPrefix(fmt.Sprintf("node %d: ", c.node))
			err = runNode(ctx, c)
		}
		stop()
	}
	if err != nil {
		log.Print("cluster: ", err)
		os.Exit(2)
	}
}

func parse(flags *flag.FlagSet, args []string) (c config, err error) {
	httpList := flags.String("http", "127.0.0.1:7001,127.0.0.1:7002,127.0.0.1:7003", "where each node serves clients")
	raftList := flags.String("raft", "127.0.0.1:7101,127.0.0.1:7102,127.0.0.1:7103", "where each node speaks raft")
	public := flags.Bool("public", false, "allow addresses beyond loopback, although there is no authentication")
	flags.IntVar(&c.node, "node", 0, "run only this node, counted from 1")
	flags.BoolVar(&c.bootstrap, "bootstrap", false, "with -node: found a new cluster; never give it to a node that has lost its disk")
	flags.DurationVar(&c.timeout, "timeout", time.Second, "how long a silent leader is waited for")
	flags.Uint64Var(&c.keep, "keep", 10_000, "log entries between snapshots, and kept after one")
	flags.Usage = func() {
		log.Print("usage: cluster [FLAGS] DIR")
		flags.PrintDefaults()
	}
	if err := flags.Parse(args); err != nil {
		return c, err
	}
	c.dir, c.http, c.raft = flags.Arg(0), strings.Split(*httpList, ","), strings.Split(*raftList, ",")
	switch {
	case flags.NArg() != 1 || c.dir == "":
		return c, errors.New("give one directory for the data, after any flags; -h lists them")
	case len(c.http) != len(c.raft):
		return c, fmt.Errorf("-http has %d addresses and -raft has %d; each node needs one of each", len(c.http), len(c.raft))
	case c.node < 0 || c.node > len(c.http):
		return c, fmt.Errorf("-node must be from 1 to %d", len(c.http))
	case c.bootstrap && c.node == 0:
		return c, errors.New("-bootstrap needs -node; without both, a new directory founds a cluster by itself")
	case c.timeout < 10*time.Millisecond || c.keep == 0:
		return c, errors.New("-timeout must be at least 10ms, and -keep at least 1")
	}
	return c, checkAddresses(strings.Split(*httpList+","+*raftList, ","), *public)
}

func checkAddresses(addresses []string, public bool) error {
	taken := map[netip.AddrPort]bool{}
	for _, text := range addresses {
		address, err := netip.ParseAddrPort(text)
		switch {
		case err != nil || address.Port() == 0 || address.Addr().IsUnspecified():
			return fmt.Errorf("%q is not the IP address and port of one node, such as 127.0.0.1:7001", text)
		case !public && !address.Addr().IsLoopback():
			return fmt.Errorf("%q is not on loopback, and there is no authentication; give -public if you trust that whole network", text)
		case taken[address]:
			return fmt.Errorf("%q is given twice; each node needs two ports of its own", text)
		}
		taken[address] = true
	}
	return nil
}

func (c config) nodeDir(node int) string { return filepath.Join(c.dir, fmt.Sprint("node", node)) }
