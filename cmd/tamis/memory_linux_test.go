//go:build !race

package main

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestHugeValueTakesLittleMoreThanTwiceItsSize(t *testing.T) {
	// The command runs in a new process, which reports its own peak. The peak that a
	// parent is told can be the parent's, from before exec.
	const commandVariable = "TAMIS_TEST_MEASURE"
	if command := os.Getenv(commandVariable); command != "" {
		shell{T: t}.ok(command)
		status, err := os.ReadFile("/proc/self/status")
		check(t, err)
		fmt.Printf("%s", status)
		return
	}
	const size = 96 << 20
	self, err := os.Executable()
	check(t, err)
	sh := newShell(t)
	noise := make([]byte, size/2)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	row := "," + hex.EncodeToString(noise) + "\n"
	sh.write("value", row)
	sh.write("rows.csv", "key,value\na"+row+"b"+row+"c"+row)
	for _, command := range []string{"put a k --value-file value", "import b rows.csv"} {
		cmd := exec.Command(self, "-test.run", t.Name())
		cmd.Env = append(os.Environ(), commandVariable+"="+command)
		out, err := cmd.CombinedOutput()
		_, peak, _ := strings.Cut(string(out), "VmHWM:")
		var kiB int
		if _, scanErr := fmt.Sscan(peak, &kiB); err != nil || scanErr != nil {
			t.Fatalf("%s: %v\n%s", command, err, out)
		}
		if t.Logf("%s takes %d MiB", command, kiB>>10); kiB<<10 > size*5/2 {
			t.Errorf("that is over 2.5 times the value's %d MiB", size>>20)
		}
	}
}
