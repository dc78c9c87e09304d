//go:build !linux

package meter

import (
	"fmt"
	"runtime"
)

// ReadKernel returns missing figures: only Linux has these counters.
func ReadKernel() Kernel { return Kernel{Missing(), Missing(), Missing()} }

// PeakMemory returns a missing figure: it is read on Linux only.
func PeakMemory() Figure { return Missing() }

// FreeBytes returns a missing figure: it is read on Linux only.
func FreeBytes(string) Figure { return Missing() }

func evict(string) (int64, error) {
	return 0, fmt.Errorf("files can be kept out of the page cache on Linux only, not on %s", runtime.GOOS)
}

func describeHardware(*Machine, string) {}
