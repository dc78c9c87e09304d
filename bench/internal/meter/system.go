package meter

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/tamisdb/tamis/internal/cli/term"
)

// Kernel holds the operating system's counters for this process.
type Kernel struct {
	Reads        Figure // read calls of any kind
	DeviceBytes  Figure // bytes that a device delivered
	WrittenBytes Figure // bytes made dirty, by calls or through a mapping
}

// Sub returns what was counted since before.
func (k Kernel) Sub(before Kernel) Kernel {
	return Kernel{k.Reads - before.Reads, k.DeviceBytes - before.DeviceBytes, k.WrittenBytes - before.WrittenBytes}
}

// Machine says where a benchmark ran. What is unknown is empty.
type Machine struct {
	CPU         string `json:"cpu"`
	Cores       int    `json:"cores"`
	CacheBytes  int64  `json:"cpu_cache_bytes"` // the largest of the CPU's caches
	MemoryBytes int64  `json:"memory_bytes"`
	System      string `json:"system"`
	FileSystem  string `json:"file_system"`
	Software    string `json:"software"`
}

// Describe returns this machine, with the file system that holds dir.
func Describe(dir string) Machine {
	m := Machine{Cores: runtime.GOMAXPROCS(0), System: runtime.GOOS + "/" + runtime.GOARCH, Software: runtime.Version()}
	describeHardware(&m, dir)
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return m
	}
	for _, dep := range info.Deps {
		switch dep.Path {
		case "github.com/cockroachdb/pebble/v2":
			m.Software += ", Pebble " + dep.Version
		case "github.com/dgraph-io/badger/v4":
			m.Software += ", Badger " + dep.Version
		case "go.etcd.io/bbolt":
			m.Software += ", bbolt " + dep.Version
		case "github.com/akrylysov/pogreb":
			m.Software += ", pogreb " + dep.Version
		}
	}
	for _, setting := range info.Settings {
		if setting.Key == "CGO_ENABLED" && setting.Value == "0" {
			m.Software += ", without cgo"
		}
	}
	return m
}

// CPUCacheBytes returns the size of the CPU's largest cache, or a common size
// where the system does not tell.
func CPUCacheBytes() int64 { return cmp.Or(Describe("").CacheBytes, 32<<20) }

func (m Machine) String() string {
	var parts []string
	add := func(known bool, text string) {
		if known {
			parts = append(parts, text)
		}
	}
	add(m.CPU != "", m.CPU)
	add(true, term.Plural(int64(m.Cores), "core"))
	add(m.CacheBytes > 0, fmt.Sprintf("%d MiB CPU cache", m.CacheBytes>>20))
	add(m.MemoryBytes > 0, fmt.Sprintf("%.0f GiB memory", float64(m.MemoryBytes)/(1<<30)))
	add(true, m.System)
	add(m.FileSystem != "", m.FileSystem)
	return strings.Join(parts, ", ") + "; " + m.Software
}
