// Command tamis-bench measures Tamis beside Pebble, Badger, bbolt and pogreb.
// See docs/benchmarks.md.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/tamisdb/tamis/bench"
)

func main() {
	stopAt := []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}
	if signal.Ignored(syscall.SIGHUP) {
		stopAt = stopAt[:2] // a run under nohup must outlive its terminal
	}
	ctx, stop := signal.NotifyContext(context.Background(), stopAt...)
	// The first signal starts the clean-up, and a second ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(bench.Main(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
