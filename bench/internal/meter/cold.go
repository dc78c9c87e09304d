package meter

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// CheckCold returns an error unless files in dir can be put out of the page
// cache, and reading them then shows in the kernel's count of device bytes.
func CheckCold(dir string) error {
	probe, err := os.MkdirTemp(dir, "probe")
	if err != nil {
		return err
	}
	defer os.RemoveAll(probe)
	const size = 1 << 20
	path := filepath.Join(probe, "data")
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i * i >> 8)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		return err
	}
	if _, err := evictDir(probe); err != nil {
		return err
	}
	before := ReadKernel()
	if _, err := os.ReadFile(path); err != nil {
		return err
	}
	if got := ReadKernel().Sub(before).DeviceBytes; !got.Known() || got == 0 {
		return fmt.Errorf("no device delivers the files in %s, which may be in memory or on a network; choose a local disk with --dir", dir)
	}
	return nil
}

// RunCold is Run for one worker, with the files in dir kept out of the page
// cache. They are evicted, off the clock, each time that about half a percent
// of them has been read.
func (l Loop) RunCold(ctx context.Context, dir string, op Op) (Timing, error) {
	var total Timing
	for count := int64(1); ; {
		size, err := evictDir(dir)
		if err != nil {
			return total, err
		}
		part := Loop{First: l.First + total.Ops, Limit: count, TimeEvery: l.TimeEvery}
		if l.Limit > 0 {
			part.Limit = min(count, l.Limit-total.Ops)
		}
		before := ReadKernel()
		t, err := part.Run(ctx, op)
		delivered := ReadKernel().Sub(before).DeviceBytes
		total.Add(t)
		if err != nil || total.Ops == l.Limit || l.Box > 0 && total.Elapsed >= l.Box {
			return total, err
		}
		allowed := max(Figure(size)/200, 64<<10)
		count = max(1, int64(Figure(count)*min(4, allowed/(delivered+1))))
	}
}

func evictDir(dir string) (size int64, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return 0, err
	}
	for _, entry := range entries {
		n, err := evict(filepath.Join(dir, entry.Name()))
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return 0, err
		}
		size += n
	}
	return size, nil
}
