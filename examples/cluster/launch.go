package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"time"
)

var errStopped = errors.New("it was told to stop")

// launch runs each node as a process of this program, until ctx or all of them
// end. One that dies stays down, so that you can watch the others carry on.
func launch(ctx context.Context, c config, args []string) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	// Only where no node has run is the cluster new. A node that has lost its
	// disk must join the others, and not found a second cluster.
	isNew := true
	for i := range c.http {
		_, err := os.Stat(c.nodeDir(i + 1))
		isNew = isNew && errors.Is(err, fs.ErrNotExist)
	}
	log.Print("There is no authentication. Ctrl-C stops every node.")
	var nodes sync.WaitGroup
	for i := range c.http {
		// These flags come last, before the directory, so that they are the ones that count.
		own := []string{"-node", strconv.Itoa(i + 1), fmt.Sprint("-bootstrap=", isNew), "--", c.dir}
		cmd := exec.CommandContext(ctx, program, slices.Concat(flagsOf(args), own)...)
		cmd.Stderr, cmd.WaitDelay = os.Stderr, 5*time.Second
		cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
		nodes.Go(func() {
			if err := cmd.Run(); ctx.Err() == nil {
				log.Printf("node %d ended (%v); to bring it back, run this command again with -node %d", i+1, cmp.Or(err, errStopped), i+1)
			}
		})
	}
	nodes.Wait()
	if ctx.Err() == nil {
		return errors.New("every node has ended")
	}
	return nil
}

// flagsOf returns args without the directory at their end, and any "--" before it.
func flagsOf(args []string) []string {
	return slices.DeleteFunc(slices.Clone(args[:len(args)-1]), func(arg string) bool { return arg == "--" })
}
