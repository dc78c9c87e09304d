package meter

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// ownReads counts the read calls of ReadKernel, which the kernel counts too.
var ownReads atomic.Int64

// ReadKernel returns the counters of /proc/self/io.
func ReadKernel() Kernel {
	var text string
	own := ownReads.Load()
	if fd, err := unix.Open("/proc/self/io", unix.O_RDONLY|unix.O_CLOEXEC, 0); err == nil {
		var buf [512]byte
		n, _ := unix.Read(fd, buf[:])
		unix.Close(fd)
		ownReads.Add(1)
		text = string(buf[:max(n, 0)])
	}
	return Kernel{number(text, "syscr") - Figure(own), number(text, "read_bytes"), number(text, "write_bytes")}
}

// PeakMemory returns the most bytes that this process has had resident. The
// figure from getrusage will not do: it starts at the parent's.
func PeakMemory() Figure { return number(contents("/proc/self/status"), "VmHWM") * 1024 }

func evict(path string) (size int64, err error) {
	f, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	// Dirty pages would stay. Waiting for them this way does not flush the device.
	const flags = unix.SYNC_FILE_RANGE_WAIT_BEFORE | unix.SYNC_FILE_RANGE_WRITE | unix.SYNC_FILE_RANGE_WAIT_AFTER
	if err := unix.SyncFileRange(int(f.Fd()), 0, 0, flags); err != nil {
		return 0, fmt.Errorf("write back %s: %w", path, err)
	}
	if err := unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
		return 0, fmt.Errorf("evict %s from the page cache: %w", path, err)
	}
	return info.Size(), nil
}

// FreeBytes returns the room on the file system that holds dir.
func FreeBytes(dir string) Figure {
	var fs unix.Statfs_t
	if unix.Statfs(dir, &fs) != nil || fs.Blocks == 0 {
		return Missing()
	}
	return Figure(fs.Bavail) * Figure(fs.Bsize)
}

func describeHardware(m *Machine, dir string) {
	m.CPU = field(contents("/proc/cpuinfo"), "model name")
	if total := number(contents("/proc/meminfo"), "MemTotal"); total.Known() {
		m.MemoryBytes = int64(total) * 1024
	}
	caches, _ := filepath.Glob("/sys/devices/system/cpu/cpu0/cache/index*/size")
	for _, path := range caches {
		kib, _ := strconv.ParseInt(strings.TrimRight(contents(path), "K\n"), 10, 64)
		m.CacheBytes = max(m.CacheBytes, kib*1024)
	}
	var fs unix.Statfs_t
	if unix.Statfs(dir, &fs) == nil {
		m.FileSystem = map[uint32]string{
			unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS", unix.BTRFS_SUPER_MAGIC: "Btrfs",
			unix.TMPFS_MAGIC: "tmpfs (no device)", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs", unix.NFS_SUPER_MAGIC: "NFS",
		}[uint32(fs.Type)]
	}
}

func contents(path string) string {
	data, _ := os.ReadFile(path) // what cannot be read is reported as missing
	return string(data)
}

// field returns the value of the first "name: value" line.
func field(text, name string) string {
	for line := range strings.Lines(text) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func number(text, name string) Figure {
	n, err := strconv.ParseFloat(strings.TrimSuffix(field(text, name), " kB"), 64)
	if err != nil {
		return Missing()
	}
	return Figure(n)
}
