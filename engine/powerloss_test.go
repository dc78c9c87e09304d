package engine

import (
	"flag"
	"fmt"
	"testing"

	"github.com/tamisdb/tamis/internal/harness/simfs"
)

var crashStates = flag.Int("crash.states", 0, "how many crash states the power-loss test recovers from")

// Before each call that changes the file system, the test imagines two power
// cuts and the death of the process.
func TestCrashAtEveryOperationKeepsPromisedWrites(t *testing.T) {
	states, seeds := eachSeed(t, "crash.states", sized(*crashStates, 8000, 500), func(t *testing.T, seed int) int {
		s := newSimulation(t, seed)
		s.hook = func(fsys *simfs.FS, op simfs.Op, path string) error {
			if op.Changes() {
				when := fmt.Sprintf("before %s %s", op, path)
				s.imagine(fsys, true, when)
				s.imagine(fsys, true, when)
				s.imagine(fsys, false, when)
			}
			return nil
		}
		for range 60 {
			s.step()
		}
		if s.db != nil {
			s.close()
		}
		s.imagine(s.fs, true, "at the end")
		return s.checkCrashes()
	})
	t.Logf("recovered from %d crash states of %d workloads", states, seeds)
}
